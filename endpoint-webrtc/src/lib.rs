//! WHIP and WHEP for Tympan.
