"""The interlock that wraps every device, and the judge of the current that was measured."""
