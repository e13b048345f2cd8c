//! Keeping a reader on the largest variant of its track.

use std::task::{Poll, Waker};

use crate::buffer::Cursor;
use crate::id::Seat;
use crate::{Start, Track, Variant, VariantId};

/// The largest picture that flows, or would if it were read. Among equals the higher bitrate wins,
/// if it is high enough to be worth a switch from `present`.
pub(crate) fn largest(track: &Track, present: VariantId) -> VariantId {
    let best =
        track.variants().iter().filter(|variant| variant.is_available()).max_by_key(|variant| {
            let is_present = variant.id() == present;
            (pixels(variant), variant.bitrate() * if is_present { 3 } else { 2 }, is_present)
        });
    best.map_or(present, Variant::id)
}

/// Watches the variants that a reader cannot judge without reading them.
#[derive(Default)]
pub(crate) struct Scouts(Vec<Option<Cursor>>);

impl Scouts {
    /// The variant to read now. `waker` is woken if that may change while `present` is silent.
    pub(crate) fn choose(
        &mut self,
        track: &Track,
        present: VariantId,
        owner: Seat,
        waker: &Waker,
    ) -> VariantId {
        let variants = track.variants();
        let is_stalled = !variants[present.0].is_available();
        self.0.resize_with(variants.len(), || None);
        for (variant, scout) in variants.iter().zip(&mut self.0) {
            // A publisher may leave out a layer that nobody reads, and then its size is never learnt.
            if variant.id() != present && (is_stalled || pixels(variant) == 0) {
                let scout =
                    scout.get_or_insert_with(|| Cursor::new(&variant.buffer, owner, Start::Next));
                while let Poll::Ready(Some(_)) = scout.poll_next(waker) {}
            } else {
                *scout = None;
            }
        }
        largest(track, present)
    }
}

fn pixels(variant: &Variant) -> u64 {
    let format = variant.format();
    u64::from(format.width) * u64::from(format.height)
}
