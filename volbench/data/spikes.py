"""The doubts that `describe` lists."""

from volbench.data.dataset import Dataset


def spike_notice(dataset: Dataset) -> list[str]:
    return [str(doubt) for doubt in dataset.open_doubts()]
