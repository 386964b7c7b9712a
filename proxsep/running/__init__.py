"""One spec on one recording, from the audio to a `Result`."""
