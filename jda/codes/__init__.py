"""The finished design: its encoders and decoder, their evaluation and their simulation."""
