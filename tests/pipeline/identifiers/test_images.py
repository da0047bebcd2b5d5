"""FERST on images: how a beat is drawn, the two networks, and `ferst-2d` at any size."""

import subprocess
import sys

import numpy as np
import pytest
import torch
from torch import nn

from galvanic.pipeline import IDENTIFIERS, find_beats, load_database, modelled_noise
from galvanic.pipeline.identifiers.beat_images import TrainingNoise, drawn
from galvanic.pipeline.identifiers.image_cnn import ImageCnn
from galvanic.pipeline.identifiers.image_networks import ImageAutoencoder, image_classifier
from galvanic.pipeline.weights import trained_on


def test_a_ramp_is_drawn_as_the_diagonal_whatever_its_gain_and_offset():
    ramp = np.linspace(0, 1, 96)
    image, scaled = drawn(np.array([ramp, 500 * ramp - 7]), 20, 19)
    np.testing.assert_allclose(image, scaled, atol=1e-3)
    # A line one pixel wide that climbs one pixel in each column covers two of that column's pixels.
    np.testing.assert_allclose(image, (np.eye(20, 19) + np.eye(20, 19, -1))[::-1], atol=0.02)


@pytest.mark.parametrize("width", [8, 31, 224])
def test_a_spike_of_one_sample_shows_at_any_width(width):
    image = drawn(np.eye(96)[[41]], 40, width)[0]
    assert image[0].argmax() == pytest.approx(41 / 95 * width, abs=1)


def test_a_flat_line_is_drawn_without_dividing_by_zero():
    assert np.isfinite(drawn(np.zeros((1, 96)), 48, 80)).all()


def test_the_networks_have_the_papers_layers():
    autoencoder = list(ImageAutoencoder().layers)
    blocks = [nn.Conv2d, nn.BatchNorm2d, nn.ELU] * 6 + [nn.ConvTranspose2d, nn.BatchNorm2d, nn.ELU] * 6
    assert list(map(type, autoencoder)) == [*blocks, nn.Conv2d]
    assert autoencoder[15].out_channels == 1  # the code layer has a single filter
    convolutions = [layer for layer in image_classifier(144, 224, 5) if isinstance(layer, nn.Conv2d)]
    assert len(convolutions) == 8
    assert {layer.kernel_size for layer in autoencoder[::3] + convolutions} == {(3, 3)}


@pytest.mark.parametrize("size", [(8, 8), (9, 511), (50, 77), (144, 224)])
def test_both_networks_take_any_size(size):
    rows = np.random.default_rng(0).normal(size=(1, 96))
    (images,) = ImageCnn(*size).denoised(rows)
    assert images.shape == (1, *size)
    assert image_classifier(*size, 3).eval()(torch.tensor(images)).shape == (1, 3)


@pytest.mark.parametrize("options", [{"height": 7}, {"width": 513}, {"epochs": 0}, {"height": 20.5}, {"epochs": True}])
def test_an_option_out_of_range_is_refused_by_name(options):
    with pytest.raises(ValueError, match=f"options.ferst-2d.{next(iter(options))}"):
        ImageCnn(**options)


def test_the_autoencoder_was_trained_on_development_data_alone():
    assert {person.partition("/")[0] for person in trained_on("ferst-2d")} == {"ptbdb", "ludb", "ecg-arrhythmia"}


@pytest.mark.slow
@pytest.mark.parametrize("size", [(48, 80), (144, 224)])
def test_the_autoencoder_brings_noisy_images_of_unseen_people_nearer_the_clean_ones(real_ecg, size):
    recordings = [r for r in load_database("qtdb") if not r.person.startswith("mitdb/")][:30]
    found = [find_beats(recording.ecg.between(60, 70)).filtered(0.67, 40) for recording in recordings]
    clean = np.concatenate([IDENTIFIERS["ferst-2d"].features(beats)[1:4] for beats in found if beats])
    noisy = TrainingNoise(modelled_noise(1))(clean, np.random.default_rng(0))
    before, after = drawn(noisy, *size), np.concatenate(list(ImageCnn(*size).denoised(noisy)))
    assert np.mean((after - drawn(clean, *size)) ** 2) < 0.8 * np.mean((before - drawn(clean, *size)) ** 2)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory as Linux reports it")
def test_the_largest_images_take_under_a_gigabyte():
    program = """
import numpy as np
from galvanic.pipeline.identifiers import image_cnn
image_cnn._IMAGES, rng = 8, np.random.default_rng(0)
identifier, rows = image_cnn.ImageCnn(512, 512, 1), rng.normal(size=(12, 96))
identifier.scorer(identifier.fit([rows, -rows], rng))([rows])
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""
    peak_kb = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stdout
    assert int(peak_kb) < 1e6
