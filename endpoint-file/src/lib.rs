//! Plays a media file into a Tympan room.
