//! Two connections on a simulated link.

use std::collections::VecDeque;
use std::time::Duration;

use fastrand::Rng;
use tokio::time::Instant;

use super::crypto::{KEY_SIZES, Keys, Passphrase};
use super::packet::Sequence;
use super::{Connection, Delivery, Terms};

/// Sends 4 Mbit/s for so many seconds, over 20 ms each way. Returns the numbers of the payloads that
/// were delivered, and for how many milliseconds the sender was congested.
fn simulate(
    seed: u64,
    seconds: u32,
    keys: Option<Keys>,
    loss: impl Fn(u32) -> f64,
) -> (Vec<u32>, u32) {
    let (began, mut rng) = (Instant::now(), Rng::with_seed(seed));
    let (first_sequence, latency) = (Sequence::new(u32::MAX - 500), Duration::from_millis(300));
    let terms = Terms {
        peer_socket: 1,
        first_sequence,
        latency,
        mtu: 1_500,
        keys,
        began,
        conclusion: None,
    };
    let mut ends = [(); 2]
        .map(|()| (Connection::new(terms.clone(), began), VecDeque::<(Instant, Vec<u8>)>::new()));
    let (mut delivered, mut congested, mut sent) = (Vec::new(), 0, 0..);
    for millisecond in 0..1_000 * seconds {
        let now = began + Duration::from_millis(millisecond.into());
        if millisecond % 25 == 0 {
            sent.by_ref()
                .take(10)
                .for_each(|number: u32| ends[0].0.send(&number.to_be_bytes(), now));
        }
        for side in 0..2 {
            let (end, incoming) = &mut ends[side];
            while let Some((_, datagram)) = incoming.pop_front_if(|(due, _)| *due <= now) {
                end.handle(datagram, now);
            }
            let mut out = Vec::new();
            end.transmit(now, |datagram| {
                out.push((now + Duration::from_millis(20), datagram.to_vec()))
            })
            .unwrap();
            ends[1 - side].1.extend(out.into_iter().filter(|_| rng.f64() >= loss(millisecond)));
        }
        congested += u32::from(ends[0].0.is_congested(now));
        while let Some(delivery) = ends[1].0.deliver(now) {
            if let Delivery::Payload(payload) = delivery {
                delivered.push(u32::from_be_bytes(payload.try_into().unwrap()));
            }
        }
    }
    (delivered, congested)
}

#[test]
fn all_arrives_through_loss_a_wrap_and_new_keys() {
    let passphrase = Passphrase::new("long enough").unwrap();
    let keys = KEY_SIZES.map(|size| Some(Keys::generate(&passphrase, size)));
    for (seed, keys) in (0..).zip(keys.into_iter().chain([None])) {
        let (delivered, congested) = simulate(seed, 16, keys, |_| 0.05);
        assert!(
            delivered.len() > 6_200 && delivered.iter().copied().eq(0..delivered.len() as u32),
            "{seed}"
        );
        assert_eq!(congested, 0);
    }
}

#[test]
fn an_outage_loses_only_its_own_packets_and_is_noticed() {
    let (delivered, congested) =
        simulate(1, 8, None, |now| f64::from((2_000..4_500).contains(&now)));
    assert!(
        delivered.is_sorted() && (2_300..2_800).contains(&delivered.len()),
        "{}",
        delivered.len()
    );
    assert!((2_000..3_000).contains(&congested), "{congested}");
}

#[test]
fn key_material_opens_only_with_its_passphrase() {
    let [right, wrong] = ["long enough", "long enough!"].map(|it| Passphrase::new(it).unwrap());
    let material = Keys::generate(&right, 24).material();
    assert_eq!(Keys::open(&right, &material).unwrap().material(), material);
    assert!(Keys::open(&wrong, &material).is_none() && Passphrase::new("too short").is_err());
}
