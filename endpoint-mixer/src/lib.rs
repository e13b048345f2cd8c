//! Mixes the tracks of a Tympan room into one stream.
