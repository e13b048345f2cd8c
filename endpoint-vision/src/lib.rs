//! Runs video filters and object detection on the tracks of a Tympan room.
