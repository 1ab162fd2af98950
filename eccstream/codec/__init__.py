"""The codec protocol, linear codecs and the plugin registry."""
