//! Ingest is on the forwarding path, where it must not allocate for a packet.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use fastrand::Rng;
use tympan_engine::{Codec, Format};

use super::support::*;
use crate::SenderClock;
use crate::ingest::stream::Stream;

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[expect(unsafe_code, reason = "an allocator cannot be written without it")]
// SAFETY: every call goes on unchanged to the system's allocator, and counting allocates nothing.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the pointer came from `System.alloc` above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[test]
fn only_keyframes_allocate() {
    let format = Format::video(Codec::H264);
    let packets = packetize(&format, &noisy_h264(&mut Rng::with_seed(1), 600, 600));
    let mut stream = Stream::new(format, &SenderClock::new());
    let mut written = 0;
    for packet in &packets {
        let received = on_wire(packet, packet.room_time);
        let before = ALLOCATIONS.get();
        stream.push(received, &mut |_| written += 1);
        assert!(packet.time == 0 || ALLOCATIONS.get() == before);
    }
    assert_eq!(written, packets.len() + 1);
}
