//! What one peer may ask of a transport, and what strangers may.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tympan_rooms::Holder;

use crate::OfferError;

/// What peers may send. Whatever is beyond a limit is refused with an error that names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Limits {
    pub(crate) sdp_bytes: usize,
    pub(crate) message_bytes: usize,
    pub(crate) metadata_bytes: usize,
    pub(crate) tracks: usize,
    pub(crate) message_rate: u32,
    pub(crate) half_open: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            sdp_bytes: 256 << 10,
            message_bytes: 16 << 10,
            metadata_bytes: 4 << 10,
            tracks: 16,
            message_rate: 100,
            half_open: 1_024,
        }
    }
}

impl Limits {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The size of an offer; 256 KiB by default, which holds some fifty slots of a browser's.
    pub fn max_sdp_bytes(self, sdp_bytes: usize) -> Self {
        Self { sdp_bytes, ..self }
    }

    /// The size of what a peer in a call sends to others in one message; 16 KiB by default.
    pub fn max_message_bytes(self, message_bytes: usize) -> Self {
        Self { message_bytes, ..self }
    }

    /// The size of a peer's or a track's metadata; 4 KiB by default.
    pub fn max_metadata_bytes(self, metadata_bytes: usize) -> Self {
        Self { metadata_bytes, ..self }
    }

    /// How many tracks one peer may publish; 16 by default.
    pub fn max_tracks(self, tracks: usize) -> Self {
        Self { tracks, ..self }
    }

    /// How many messages and changes of metadata a peer may send in a second; 100 by default, and
    /// at least one. It may save up for four seconds.
    pub fn max_message_rate(self, message_rate: u32) -> Self {
        Self { message_rate: message_rate.max(1), ..self }
    }

    /// How many answered offers may be waiting for their peers to connect, and likewise how many
    /// signalling sockets for their peers to join; 1,024 by default. One token gets at most half
    /// of the offers that others leave.
    pub fn max_half_open(self, half_open: usize) -> Self {
        Self { half_open, ..self }
    }

    pub(crate) fn check_offer(&self, sdp: &str) -> Result<(), OfferError> {
        if sdp.len() > self.sdp_bytes { Err(OfferError::TooLarge(self.sdp_bytes)) } else { Ok(()) }
    }

    pub(crate) fn check_tracks(&self, sent: usize) -> Result<(), OfferError> {
        let why = || format!("it sends more than the limit of {} tracks", self.tracks);
        if sent > self.tracks { Err(OfferError::Unusable(why())) } else { Ok(()) }
    }

    /// The size of a signalling message, which has room for the largest of everything.
    pub(crate) fn envelope_bytes(&self) -> usize {
        let metadata = self.metadata_bytes.saturating_mul(self.tracks.max(1));
        self.sdp_bytes.saturating_add(self.message_bytes).saturating_add(metadata)
    }
}

/// Counts the offers that have been answered, and whose peers have not connected.
#[derive(Clone, Default)]
pub(super) struct HalfOpen(Arc<Mutex<Counts>>);

#[derive(Default)]
struct Counts {
    all: usize,
    by_holder: HashMap<Holder, usize>,
}

/// One offer counts until this is dropped.
pub(crate) struct HalfOpenPermit(HalfOpen, Option<Holder>);

impl HalfOpen {
    pub(super) fn begin(
        &self,
        holder: Option<Holder>,
        limit: usize,
    ) -> Result<HalfOpenPermit, OfferError> {
        let mut counts = self.0.lock();
        let free = limit.checked_sub(counts.all).filter(|free| *free > 0);
        let free = free.ok_or(OfferError::Busy(limit))?;
        if let Some(holder) = holder {
            // Nobody holds more than is left for the others.
            let own = counts.by_holder.entry(holder).or_default();
            if *own >= free {
                return Err(OfferError::TokenBusy(*own));
            }
            *own += 1;
        }
        counts.all += 1;
        Ok(HalfOpenPermit(self.clone(), holder))
    }
}

impl Drop for HalfOpenPermit {
    fn drop(&mut self) {
        let mut counts = self.0.0.lock();
        counts.all -= 1;
        if let Some(holder) = self.1
            && let Some(own @ 2..) = counts.by_holder.remove(&holder)
        {
            counts.by_holder.insert(holder, own - 1);
        }
    }
}
