"""Entropy coders that the field codecs share."""
