"""The bundled codecs."""
