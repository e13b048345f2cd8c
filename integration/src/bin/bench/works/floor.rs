//! What no forwarder can avoid: encrypting each packet, and handing it to the kernel.

use std::net::{Ipv4Addr, UdpSocket};
use std::time::Duration;

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use quinn_udp::{Transmit, UdpSocketState};

use crate::Bench;
use crate::results::Subject::Tympan;
use crate::results::Target;
use crate::system::Usage;

/// A payload of 1,200 bytes, with its header and its tag.
const PACKET: usize = 1_240;
const PACKETS_PER_FRAME: usize = 9;

pub(super) async fn measure(bench: &mut Bench) {
    let (viewers, frames) = (bench.shrunk(200), bench.shrunk(100));
    let figures = bench.cores.as_server(async {
        [
            ("AES-256-GCM", encrypt(viewers * frames * PACKETS_PER_FRAME)),
            ("the kernel, nine packets a send", send(viewers, frames, PACKETS_PER_FRAME)),
            ("the kernel, one packet a send", send(viewers, frames, 1)),
        ]
    });
    for (what, time) in figures.await {
        let figure = format!("Floor: {what}, µs per packet");
        bench.results.run_of(Tympan).note(figure, Target::None, time.as_secs_f64() * 1e6);
    }
}

fn encrypt(packets: usize) -> Duration {
    let key = LessSafeKey::new(UnboundKey::new(&AES_256_GCM, &[7; 32]).expect("a key"));
    let (mut payload, before) = ([0; 1_200], Usage::own());
    for _ in 0..packets {
        let nonce = Nonce::assume_unique_for_key([0; 12]);
        _ = key.seal_in_place_separate_tag(nonce, Aad::from([0; 24]), &mut payload);
    }
    Usage::own().since(&before).cpu / packets as u32
}

/// The viewers' sockets are emptied between frames, which is not counted.
fn send(viewers: usize, frames: usize, packets: usize) -> Duration {
    let bind = || {
        let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).expect("a socket");
        let state = UdpSocketState::new((&socket).into()).expect("a socket's options");
        let address = socket.local_addr().expect("a bound address");
        (socket, state, address)
    };
    let ((sender, state, _), viewers) = (bind(), Vec::from_iter((0..viewers).map(|_| bind())));
    let (mut frame, mut cpu) = (vec![0; packets * PACKET], Duration::ZERO);
    for _ in 0..frames {
        let before = Usage::own();
        for &(_, _, destination) in &viewers {
            let (contents, segment_size) = (&frame[..], (packets > 1).then_some(PACKET));
            let transmit =
                Transmit { destination, ecn: None, contents, segment_size, src_ip: None };
            state.try_send((&sender).into(), &transmit).expect("room in the socket");
        }
        cpu += Usage::own().since(&before).cpu;
        viewers.iter().for_each(|(socket, ..)| while socket.recv(&mut frame).is_ok() {});
    }
    cpu / (frames * viewers.len() * packets) as u32
}
