"""Finds keyframes that look like a frame, by a bag of words (Li, section III-B). ORB stands in for SURF."""

import cv2
import numpy as np
from scipy.sparse import csr_array

from eyecell.geometry.spatial import Array
from eyecell.mosaic.features import Features

POINTS, PATCH = 150, 25
MAX_WORDS, WORD_RADIUS = 3000, 52
"""Size of the vocabulary, and the Hamming distance from all words above which a descriptor becomes a new word."""


class BagOfWords:
    """A vocabulary that grows with the video, so it needs no training and suits any tissue."""

    def __init__(self) -> None:
        self._orb = cv2.ORB_create(POINTS, 1.3, 3, PATCH // 2, patchSize=PATCH, fastThreshold=8)
        self._words = np.zeros((0, 32), np.uint8)
        self._bags: list[Array] = []

    def describe(self, features: Features) -> Array:
        """Returns the indices of the words in the frame."""
        seen = ~features.hidden
        image, mask = (features.levels[0] * seen).view(np.uint8) ^ 128, cv2.erode(seen.view(np.uint8), np.ones((9, 9)))
        return self.name(self._orb.detectAndCompute(image, mask)[1])

    def name(self, descriptors: Array | None) -> Array:
        """Returns the indices of the words for these ORB descriptors, and adds new words to the vocabulary."""
        if descriptors is None or not len(descriptors):
            return np.zeros(0, int)
        numbers, distances = np.zeros(len(descriptors), int), np.full(len(descriptors), 256)
        if len(self._words):
            nearest = cv2.batchDistance(descriptors, self._words, cv2.CV_32S, normType=cv2.NORM_HAMMING, K=1)
            distances, numbers = (column[:, 0] for column in nearest)
        new = np.flatnonzero(distances > WORD_RADIUS)[: MAX_WORDS - len(self._words)]
        numbers[new] = len(self._words) + np.arange(len(new))
        self._words = np.vstack([self._words, descriptors[new]])
        return np.unique(numbers)

    def add(self, bag: Array) -> None:
        self._bags.append(bag)

    def scores(self, bag: Array) -> Array:
        """Returns the cosine similarity, 0 to 1, of `bag` to each added bag. Rare words have more weight."""
        words, starts = np.concatenate(self._bags), np.cumsum([0, *map(len, self._bags)])
        weights = np.log((len(self._bags) + 1) / (np.bincount(words, minlength=MAX_WORDS) + 0.5)) ** 2
        table, query = csr_array((weights[words], words, starts), (len(self._bags), MAX_WORDS)), np.zeros(MAX_WORDS)
        query[bag] = 1
        return table @ query / np.sqrt(table.sum(axis=1) * weights[bag].sum() + 1e-12)
