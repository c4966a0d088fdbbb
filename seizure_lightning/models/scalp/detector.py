"""`ScalpDetector`: a small ensemble that is trained to stay quiet on normal EEG."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import torch
from scipy.ndimage import maximum_filter1d
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from seizure_lightning.data.recording_features import RecordingFeatures, seconds_in
from seizure_lightning.errors import InputError, require_choice, require_count, require_number
from seizure_lightning.evaluation.streaming import DiskList
from seizure_lightning.evaluation.thresholds import PostSettings
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.features.chunk import RowMemory
from seizure_lightning.features.scalp import columns
from seizure_lightning.features.scalp.columns import PLANTED, SLOTS, WIDTH, background_of
from seizure_lightning.intervals import total_length
from seizure_lightning.models.episodes import CAUSAL_EPISODES, Decoding, Episodes, Past, changed, store_whole
from seizure_lightning.models.gradients import GradientDetector
from seizure_lightning.models.in_trainer import data_of, planned_epochs, scoring_mode
from seizure_lightning.models.optimizers import ONE_CYCLE_ADAMW
from seizure_lightning.models.scalp import memory, quieting
from seizure_lightning.models.scalp.crops import (
    NO_GROUP,
    HardPlace,
    ScalpCrops,
    background_near,
    crop_around,
    hardest_places,
    key_of,
    subject_groups,
)
from seizure_lightning.models.scalp.network import (
    CAUSAL_OFFSETS,
    OFFSETS,
    SHOWN_GROUPS,
    Inputs,
    Network,
    Reading,
    standing_out,
)
from seizure_lightning.models.scalp.variation import louder, varied

_CROP = 32  # seconds
_STEP = 2  # training takes every second row of a crop, since neighbours share most of their window
_BATCHES_IN_EPOCH = 40
_OTHERS_IN_EXTENT = 0.05  # the weight of people without seizures in the loss of the extent
_NO_EVIDENCE = -20.0
_BESIDE_PLANTED = 12  # seconds in which the features and the networks still see a planted seizure
_MEMORY_BATCHES = 20
_HARD_REACH = 4  # seconds on either side of a hard place that adapting quiets
_LABEL_DOUBT = 0.005  # marks are not exact to the second
_SHORTEST_FOR_A_RATE = 60  # seconds; a clip was cut out for what it shows, so it says nothing of alarms a day


class ScalpDetector(GradientDetector):
    """Judges each stretch twice: by itself, and against the background that the first judgement leaves.

    Each network is kept from a group of subjects, on whom it sets the threshold.

    Args:
        shape: (channel slots, columns), from `features=scalp`.
        width: The hidden units in each layer.
        members: The networks whose evidence is averaged.
        without: Groups of columns to hide, for ablations.
        epochs: How long the `train` command trains. Under a trainer of your own, its `max_epochs` decides.
        batch_size: The crops of 32 s in a batch.
        lr: The peak of the one-cycle schedule of AdamW. Fine-tuning takes a fifth of it.
        weight_decay: AdamW's, on the matrices alone.
        jitter: How far training varies the gain and the filters.
        mining_rounds: How often in the training the hardest background is searched for.
        reach: The seizure-free seconds that make a background.
        calibration: The slope and the offset that turn an episode's evidence into the log odds of a seizure.
        most_change: The most log odds that a change from the background adds. A change alone is no seizure.
        calm: The evidence by itself below which a second may be background.
        hysteresis: In a stream, evidence so far above `calm` must fall as far below it before a second is calm again.
        episodes: Fields of `Episodes`, which turn the networks' outputs into scores.
        **training: The other arguments of a `GradientDetector`. The defaults are AdamW and `OneCycleLR`.
    """

    name = "scalp"
    cross_fits = True
    least_threshold = 0.5
    onset_seconds = 30
    can_be_causal = True
    reasons = ("itself", "change")
    post_settings = PostSettings(threshold=0.5, false_alarms_per_day=8)
    fine_tuning_rate = 0.2
    seizure_memory: Tensor  # (members, width + 1, width + 1), which `quieting.py` explains

    def __init__(
        self,
        shape: Sequence[int],
        width: int = 24,
        members: int = 4,
        without: Sequence[str] = (),
        epochs: int = 20,
        batch_size: int = 24,
        lr: float = 0.01,
        weight_decay: float = 0.3,
        jitter: float = 0.2,
        mining_rounds: int = 2,
        reach: int = 600,
        calibration: Sequence[float] = (2.06, 0.12),
        most_change: float | None = 1.5,
        calm: float = 0.5,
        hysteresis: float = 1.5,
        episodes: Mapping[str, Any] | None = None,
        **training: Any,
    ) -> None:
        sampling = ScalpCrops(_CROP, batch_size, _BATCHES_IN_EPOCH, groups=members)
        super().__init__(shape, sampling, epochs, lr, weight_decay=weight_decay, **ONE_CYCLE_ADAMW | training)
        if self.shape != (SLOTS, WIDTH):
            raise InputError(f"model=scalp cannot use feature rows shaped {self.shape}. Try features=scalp.")
        for key, value in [("width", width), ("members", members), ("batch_size", batch_size)]:
            require_count(f"model.{key}", value)
        require_count("model.mining_rounds", mining_rounds, low=0)
        require_number("model.jitter", jitter)
        require_count("model.reach", reach, low=60)
        if most_change is not None:
            require_number("model.most_change", most_change)
        for group in without:
            require_choice("model.without", group, SHOWN_GROUPS)
        self.jitter = jitter
        self.mining_rounds = mining_rounds
        self.reach = reach
        self.most_change = most_change
        self.calm = calm
        self.hysteresis = hysteresis
        defaults = CAUSAL_EPISODES if self.is_causal else Episodes()
        self.decoding = Decoding(changed("model.episodes", defaults, episodes), calibration)
        store_whole(self.arguments, episodes=self.decoding.episodes)
        self.inputs = Inputs(without)
        networks = [Network(width, CAUSAL_OFFSETS if self.is_causal else OFFSETS) for _ in range(members)]
        self.networks = nn.ModuleList(networks)
        self.context = networks[0].reach
        self.register_buffer("seizure_memory", torch.zeros(members, width + 1, width + 1))
        self._only_member: int | None = None

    # Scoring

    def forward(self, rows: Tensor, background: Tensor, step: int = 1) -> Reading:
        """Returns the members' readings, stacked along a first axis.

        Args:
            rows: Shaped (batch, seconds, *shape), and `step` seconds apart.
            background: Shaped (batch, seconds or 1, slots, compared columns), and NaN where there is none.
            step: 1 or 2.
        """
        rows = rows.to(self.device).to(self.dtype)
        background = background.to(rows)
        if self.training:
            channels = self.inputs(*varied(rows, background, self.jitter))
        else:
            channels = self.inputs(rows, rows[..., columns.COMPARED] - background)
        networks = self.networks if self._only_member is None else [self.networks[self._only_member]]
        return Reading(*map(torch.stack, zip(*(network(channels, step) for network in networks))))

    def _mean_evidence(self, rows: Tensor, background: Tensor) -> Tensor:
        return self(rows.unsqueeze(0), background[None, None]).evidence.mean(0).squeeze(0).to(rows)

    def row_memory(self) -> RowMemory:
        """Returns what gives a recording's rows their background."""

        def by_itself(rows: Tensor) -> Tensor:
            return self._mean_evidence(rows, background_of(rows[:0]))

        if self.is_causal:
            return memory.CausalMemory(by_itself, self.context, self.reach, self.calm, self.hysteresis)
        return memory.Memory(by_itself, self.context, self.reach, self.calm)

    def encode(self, rows: Tensor) -> Tensor:
        """Returns the mean evidence and extent, the `reasons`, and each channel's part, shaped (seconds, 4 + slots).

        Rows that have not been through `row_memory` are judged by themselves.
        """
        if rows.shape[2] == WIDTH:
            rows = memory.without_background(rows)
        own = rows[..., :WIDTH]
        background = rows[..., WIDTH:-1]
        itself = rows[:, 0, -1]
        reading = Reading(*(field.mean(0).squeeze(0) for field in self(own.unsqueeze(0), background.unsqueeze(0))))
        evidence = reading.evidence if self.most_change is None else reading.evidence.fmin(itself + self.most_change)
        change = (evidence - itself).masked_fill(background.isnan().flatten(1).all(1), torch.nan)

        def column(name: str) -> Tensor:
            return own[..., columns.NAMES.index(name)]

        usual_asymmetry = background[..., columns.NAMES.index("asymmetry") - columns.COMPARED.start].nan_to_num(0)
        signs = column("asymmetry") - usual_asymmetry, column("slow_periodic"), column("steady_peaks")
        parts = standing_out(reading.votes, column("valid"), *signs)
        return torch.cat([torch.stack([evidence, reading.extent, itself, change], dim=1), parts], dim=1)

    def decode(self, encoded: Tensor) -> Tensor:
        """Returns the scores, the `reasons` and the channels' parts, shaped (seconds, 3 + slots)."""
        return self.decoding.of_a_run(encoded)

    def decode_causal(self, encoded: Tensor, state: Past | None) -> tuple[Tensor, Past]:
        """Returns what `decode` does from the past alone, and the state to go on with."""
        return self.decoding.onwards(encoded, state)

    def _evidence(self, rows: Tensor) -> np.ndarray:
        """Returns the mean evidence (seconds,) for seizure-free rows, but none near a planted seizure."""
        is_planted = rows[..., PLANTED].amax(1) > 0
        evidence = self._mean_evidence(rows, background_of(rows[~is_planted]))
        is_near = maximum_filter1d(is_planted.numpy(), 2 * _BESIDE_PLANTED + 1)
        return np.where(is_near, _NO_EVIDENCE, evidence.numpy())

    # Training

    def batch_loss(self, batch: Sequence[Tensor]) -> Tensor:
        """Returns the summed cross-entropies of a reading's three outputs. A member skips its own group's crops."""
        rows, labels, of_patient, groups, background = batch
        rows = rows[:, ::_STEP]
        planted = rows[..., PLANTED].amax(2)
        labels = torch.maximum(labels[:, ::_STEP].float(), planted.float())
        of_patient = of_patient | (planted.amax(1) > 0)
        if self.training:
            rows, background = louder(rows, background, ~of_patient)
        reading = self(rows, background, _STEP)
        logits = torch.stack([reading.evidence, reading.extent, reading.direct]).float()
        target = labels.clamp(_LABEL_DOUBT, 1 - _LABEL_DOUBT).expand_as(logits)
        evidence, extent, direct = binary_cross_entropy_with_logits(logits, target, reduction="none").mean(3)
        losses = evidence + (extent + direct) * torch.where(of_patient, 1, _OTHERS_IN_EXTENT)
        if not self.training:
            return losses.mean()
        counts = groups != torch.arange(len(losses), device=losses.device).unsqueeze(1)
        return (losses * counts).sum() / counts.sum().clamp(min=1)

    def prepare(self, train: Sequence[RecordingFeatures], seed: int) -> None:
        """Forgets the hard places of an earlier fit."""
        self.sampling = dataclasses.replace(self.sampling, hard=())

    def on_train_epoch_end(self) -> None:
        """Searches for the hardest background at even intervals of the training, and draws from it from then on."""
        epochs = planned_epochs(self.trainer, self.epochs)
        due = [epochs * number // (self.mining_rounds + 1) for number in range(1, self.mining_rounds + 1)]
        is_due = self.current_epoch + 1 in due
        # A loader keeps the sampling that it was made with.
        self.trainer.reload_dataloaders_every_n_epochs = int(is_due)  # type: ignore[attr-defined]
        if is_due:
            data = data_of(self.trainer)
            rng = np.random.default_rng([data.seed, self.current_epoch])
            with scoring_mode(self):
                hard = hardest_places(data.train_recordings(), self._evidence, rng)
            self.sampling = dataclasses.replace(self.sampling, hard=[*self.sampling.hard, *hard])

    def on_save_checkpoint(self, content: dict[str, Any]) -> None:
        """Adds the hard places to a checkpoint that a training can go on from."""
        super().on_save_checkpoint(content)
        if "optimizer_states" in content:
            content["hard_places"] = [[int(value) for value in place] for place in self.sampling.hard]

    def on_load_checkpoint(self, content: dict[str, Any]) -> None:
        """Takes the hard places too."""
        super().on_load_checkpoint(content)
        hard = [HardPlace(*place) for place in content.get("hard_places", [])]
        self.sampling = dataclasses.replace(self.sampling, hard=hard)

    def finish(self, train: Sequence[RecordingFeatures], unseen: Sequence[RecordingFeatures], seed: int) -> None:
        """Notes what the last layer sees in seizures, which `adapt` needs."""
        around_seizures = dataclasses.replace(self.sampling, seizure_share=1, patient_share=0, hard_share=0)
        batches = around_seizures.batches(train, seed)
        summaries = []
        for index in range(_MEMORY_BATCHES):
            rows, labels, _, _, background = batches.get(0, index)
            summaries.append(self(rows, background).summary[:, labels.to(self.device) > 0])
        self.seizure_memory.copy_(quieting.moments(torch.cat(summaries, dim=1)))

    def adapt(self, recordings: Sequence[RecordingFeatures], seed: int) -> bool:
        """Fine-tunes all weights on marked seizures or, without any, the last layer on the hardest background."""
        with scoring_mode(self):
            hard = hardest_places(recordings, self._evidence, np.random.default_rng(seed))
        sampling = dataclasses.replace(self.sampling, hard=hard, groups=1)
        if seconds_in(recordings, seizure=True):
            self.take_small_steps(sampling, recordings, seed)
            return True

        by_key = {key_of(recording): recording for recording in recordings}
        crops = [crop_around(by_key[place.recording], place.second, _CROP) for place in hard]
        backgrounds = [background_near(by_key[place.recording], place.second) for place in hard]
        middle = slice(_CROP // 2 - _HARD_REACH, _CROP // 2 + _HARD_REACH + 1)
        with scoring_mode(self):
            reading = self(torch.stack(crops), torch.stack(backgrounds).unsqueeze(1))
        evidence = reading.evidence[:, :, middle].flatten(1).clone()
        summary = reading.summary[:, :, middle].flatten(1, 2).clone()
        for network, change in zip(self.networks, quieting.quieting_change(evidence, summary, self.seizure_memory)):
            cast(Network, network).shift_evidence(change)
        return True

    def unseen_scores(
        self, train: Sequence[RecordingFeatures], whole: Sequence[RecordingFeatures], seed: int
    ) -> Sequence[Timeline]:
        """Returns each training recording's scores from the member that has not learned from its subject."""
        group_of = subject_groups(train, len(self.networks), seed)
        timelines: DiskList[Timeline] = DiskList()
        try:
            for recording in whole:
                self._only_member = group_of.get(recording.subject, NO_GROUP)
                if self._only_member != NO_GROUP and total_length(recording.runs) >= _SHORTEST_FOR_A_RATE:
                    timelines.append(self.timeline(recording))
        finally:
            self._only_member = None
        return timelines
