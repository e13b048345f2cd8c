//! Brings phone calls into a Tympan room.
