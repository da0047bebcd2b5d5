"""FERST's two networks on images. Both take (batch, y, x) of any size."""

import math

import torch
from torch import Tensor, nn

# Widths and strides. The widths are those of Chiang et al. 2019, on whom the paper builds.
_ENCODER = ((40, 2), (20, 2), (20, 1), (20, 1), (40, 1), (1, 1))
_CLASSIFIER_WIDTHS = (8, 16, 16, 24, 24, 32, 32, 48)
_HALVED_FIRST = (0, 1, 3, 5, 7, 6, 4, 2)  # the classifier's layers, in the order in which they get a stride
_LARGEST_MAP = 7  # pixels along a side, before the dense layer


class ImageAutoencoder(nn.Module):
    """Six convolutions down to a code of one channel, their mirror image in transposed ones, and a linear output."""

    def __init__(self) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        inputs = 1
        for width, stride in _ENCODER:
            layers += [nn.Conv2d(inputs, width, 3, stride, 1), nn.BatchNorm2d(width), nn.ELU(inplace=True)]
            inputs = width
        # Each transposed convolution undoes one of the encoder's, so it has that one's stride and input width.
        for (_, stride), (width, _) in zip(_ENCODER[::-1], [*_ENCODER[-2::-1], (8, 1)], strict=True):
            upwards = nn.ConvTranspose2d(inputs, width, 3, stride, 1, output_padding=stride - 1)
            layers += [upwards, nn.BatchNorm2d(width), nn.ELU(inplace=True)]
            inputs = width
        self.layers = _channels_last(nn.Sequential(*layers, nn.Conv2d(inputs, 1, 3, 1, 1)))

    def forward(self, images: Tensor) -> Tensor:
        _, height, width = images.shape
        return self.layers(images[:, None])[:, 0, :height, :width]  # the strides round an odd size up


def image_classifier(height: int, width: int, people: int) -> nn.Module:
    """Eight convolutions and a dense layer. A larger image is halved more often, which keeps that layer small."""
    halvings = math.ceil(math.log2(max(height, width) / _LARGEST_MAP))
    layers: list[nn.Module] = [nn.Unflatten(1, (1, height))]
    inputs = 1
    for index, outputs in enumerate(_CLASSIFIER_WIDTHS):
        stride = 2 if index in _HALVED_FIRST[:halvings] else 1
        layers += [nn.Conv2d(inputs, outputs, 3, stride, 1, bias=False), nn.BatchNorm2d(outputs), nn.ReLU(inplace=True)]
        inputs = outputs
    features = inputs * math.ceil(height / 2**halvings) * math.ceil(width / 2**halvings)
    return _channels_last(nn.Sequential(*layers, nn.Flatten(), nn.Linear(features, people)))


def _channels_last(network: nn.Module) -> nn.Module:
    """The order in memory in which a CPU runs convolutions fastest."""
    return network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
