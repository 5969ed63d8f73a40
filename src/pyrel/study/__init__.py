"""Jobs as the command and study files describe them: options in, a folder of results out."""
