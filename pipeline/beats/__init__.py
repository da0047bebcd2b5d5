"""Beat detection and segmentation."""
