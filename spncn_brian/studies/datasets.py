"""Defines the table ``[data]`` of a study that learns from a data set."""

from dataclasses import dataclass
from typing import Literal

from spncn_brian.data import Dataset
from spncn_brian.data.images.pictures import LONGEST_SIDE, PictureForm
from spncn_brian.data.loading import is_picture_source, read_dataset
from spncn_brian.data.options import ReadOptions
from spncn_brian.errors import InputError, note
from spncn_brian.studies.checkpoints import Checkpoints
from spncn_brian.studies.network import Chain, Parts
from spncn_brian.studies.settings import Count, Source, Whole

#: The pixels a side that a sheet keeps of a picture file, unless the config says otherwise.
SHEET_SIDE = 512


@dataclass(frozen=True)
class Columns:
    """The settings that select the columns and the rows of a table."""

    #: Columns of a table to leave out.
    ignore: tuple[str, ...] | None = None
    #: Columns to keep, though they seem only to number the rows.
    keep: tuple[str, ...] | None = None
    #: `drop` leaves out the rows of a table that lack a value, and `mask` masks those cells. By
    #: default they are refused.
    missing: str | None = None


@dataclass(frozen=True)
class DataSource:
    """A data set, and which of its samples are used. A subclass may add options of `data.load`."""

    #: The name of a data set, or a file or a folder.
    source: Source = "digits"
    #: The most samples to learn from.
    train: Count | None = None
    #: The most samples to score.
    test: Count | None = None
    #: The column of the labels.
    label: str | None = None
    #: Fixes the shuffle, and the test part if the data have none.
    split_seed: Whole = 0
    #: `validation` learns without the validation part, and scores on it.
    score: Literal["test", "validation"] = "test"

    def read(
        self,
        checkpoints: Checkpoints,
        network: Chain | Parts,
        *,
        takes: tuple[str, ...] = ("numbers",),
        labelled: bool = False,
        capped: bool = True,
    ) -> Dataset:
        """Read the data set, and check that a resumed run has the data that it began with.

        Parameters
        ----------
        checkpoints : Checkpoints
        network : Chain or Parts
            A sheet gets pictures in colour, and a lone recording is cut to the stimulus.
        takes : tuple of str
            The kinds of samples that the study accepts: "numbers", "masks", "spikes" or "sound".
        labelled : bool
            Refuse data without classes.
        capped : bool
            Apply ``train`` and ``test``.
        """
        options = ReadOptions.of({"targets": "classes"} | vars(self))
        side = getattr(self, "longest_side", None)
        if side and not is_picture_source(self.source):
            note("The setting data.longest_side has no effect, as the data are not picture files.")
        default_side = SHEET_SIDE if network.has_sheet else LONGEST_SIDE
        form = PictureForm(side or default_side, colour=network.has_sheet)
        dataset = read_dataset(self.source, options, self.split_seed, form, network["stimulus"])
        if dataset._kind not in takes:
            raise InputError(f"This experiment cannot take {dataset._kind}; leave the preset out.")
        if self.score == "validation":
            dataset = dataset.for_tuning()
        if capped:
            dataset = dataset.capped(self.train, self.test)
        if (labelled or dataset.y_train is not None) and len(dataset.classes) < 2:
            raise InputError(
                f"The training part of {dataset.name} has fewer than two classes; give more "
                "samples, or name the labels with --label."
            )
        checkpoints.check_data(dataset.checksum(), str(dataset), *dataset.guesses)
        return dataset


@dataclass(frozen=True)
class Samples(Columns, DataSource):
    """A data set of pictures or of a table's rows."""

    #: The most pixels a side that a picture file keeps.
    longest_side: Count | None = None
