//! Brings an RTSP camera into a Tympan room.
