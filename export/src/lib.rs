//! Turns a Tympan recording into one MP4.
