"""From a path to text.

Offers `source.Source`, a file's unpacked bytes and decoded text with the options to read it by;
`limits.Limits`; and `markup`, a safe walk through XML.
"""
