"""Measures of a channel's quality that need the recognizer. Importing them loads no model."""

from micpick_dsp.measures import Measure
from micpick_models.measures.learned import learned
from micpick_models.measures.likelihood import likelihood, nbest, pairwise
from micpick_models.measures.normalization import feature_normalization
from micpick_models.measures.posteriors import entropy, m_measure
from micpick_models.measures.separability import class_separability
from micpick_models.measures.shortlist import Shortlist, each

# Each number is the measure's `spread`: a difference between channels that clearly matters.
DECODER_MEASURES: dict[str, Measure[Shortlist]] = {
    "likelihood": Measure(each(likelihood), 0.3),
    "pairwise": Measure(pairwise, 50),
    "nbest": Measure(each(nbest), 1),
    "feature-normalization": Measure(each(feature_normalization), -0.5),
    "class-separability": Measure(
        each(lambda decoding: class_separability(decoding.first_pass)), 10
    ),
    "entropy": Measure(each(lambda decoding: entropy(decoding.acoustics)), -0.3),
    "m-measure": Measure(each(lambda decoding: m_measure(decoding.acoustics)), 5),
    "confidence": Measure(each(lambda decoding: decoding.reading.mean_logp), 0.5),
    "learned": Measure(learned, 0.3),
}
