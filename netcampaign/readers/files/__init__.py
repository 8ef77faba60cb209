"""From a path to text.

Offers `file.File`, a file's unpacked bytes and decoded text; `limits.Limits`; `parts`, for a table
that is a folder; and `markup`, a safe walk through XML.
"""
