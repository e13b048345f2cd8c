use super::*;

const PROFILES: [Profile; 4] =
    [Profile::AesCmSha1_80, Profile::AesCmSha1_32, Profile::Aes128Gcm, Profile::Aes256Gcm];

fn hex(text: &str) -> Vec<u8> {
    (0..text.len() / 2).map(|at| u8::from_str_radix(&text[2 * at..][..2], 16).unwrap()).collect()
}

fn packet(sequence: u16) -> Vec<u8> {
    [&[0x91, 0][..], &sequence.to_be_bytes(), b"timessrccsrc\xbe\xde\0\x01ext.", b"a secret"]
        .concat()
}

#[test]
fn keys_are_derived_as_in_rfc_3711() {
    let (key, salt) =
        (hex("E1F97A0D3E018BE0D64FA32C06DE4139"), hex("0EC675AD498AFEEBB6960B3AABE6"));
    for (label, derived) in [
        (0, "C61E7A93744F39EE10734AFE3FF7A087"),
        (1, "CEBE321F6FF7716B6FD4AB49AF256A156D38BAA4"),
        (2, "30CBBC08863D8C85D49DB34A9AE1"),
    ] {
        assert_eq!(cipher::derive(&key, &salt, label, derived.len() / 2), Some(hex(derived)));
    }
}

#[test]
fn the_key_stream_is_that_of_rfc_3711() {
    let (key, salt) =
        (hex("2B7E151628AED2A6ABF7158809CF4F3C"), hex("F0F1F2F3F4F5F6F7F8F9FAFBFCFD"));
    let (cipher, mut zeros) =
        (Cipher::new(Profile::AesCmSha1_80, [&key, &[], &salt], 10), vec![0; 32]);
    cipher.unwrap().seal(Position { ssrc: 0, index: 0 }, &mut zeros, 0, &[]).unwrap();
    assert_eq!(
        zeros[..32],
        hex("E03EAD0935C95E80E166B16DD92B4EB4D23513162B02D0F72A43A2FE4A5F97AB")
    );
}

#[test]
fn gcm_seals_as_in_rfc_7714() {
    let rtp =
        [&hex("8040f17b8041f8d35501a0b2")[..], b"Gallia est omnis divisa in partes tres"].concat();
    let rtcp = hex(&format!(
        "81c8000d4d6172734e5450314e545032525450200000042a0000e9304c756e61{}",
        "deadbeef".repeat(5)
    ));
    // The first block of ciphertext and the tag, from §16 and §17.
    for (profile, rtp_ends, rtcp_ends) in [
        (
            Profile::Aes128Gcm,
            ["f24de3a3fb34de6cacba861c9d7e4bca", "899d7f27beb16a9152cf765ee4390cce"],
            ["63e94885dcdab67ca727d7662f6b7e99", "c84aa45896cf4d2fc5abf87245d9eade"],
        ),
        (
            Profile::Aes256Gcm,
            ["32b1de78a822fe12ef9f78fa332e33aa", "7aa3db36dfffd6b0f9bb7878d7a76c13"],
            ["d50ae4d1f5ce5d304ba297e47d470c28", "1d1eb30c4446839f57ff6f6cb26ac3be"],
        ),
    ] {
        let key = Vec::from_iter(0..profile.key_size() as u8);
        let cipher = Cipher::new(profile, [&key, &[], b"Quid pro quo"], 16).unwrap();
        let ends = |ssrc, index, mut packet: Vec<u8>, clear, trailer: &str| {
            cipher.seal(Position { ssrc, index }, &mut packet, clear, &hex(trailer)).unwrap();
            [packet[clear..][..16].to_vec(), packet[packet.len() - 16..].to_vec()]
        };
        assert_eq!(ends(0x5501_a0b2, 0xf17b, rtp.clone(), 12, ""), rtp_ends.map(hex));
        assert_eq!(ends(0x4d61_7273, 0x5d4, rtcp.clone(), 8, "800005d4"), rtcp_ends.map(hex));
    }
}

#[test]
fn no_index_is_used_twice_in_any_order_and_a_free_one_is_used_while_it_is_recent() {
    let mut random = fastrand::Rng::with_seed(5);
    let mut sender = Encryptor::new(Profile::Aes128Gcm, &[9; 28]).unwrap();
    let (mut used, mut highest) = (std::collections::HashSet::new(), 2_000_i64);
    while highest < 300_000 {
        let reach = [3, 3, 70, 1_500][random.usize(..4)];
        let index = highest + random.i64(-reach..=reach / 3);
        let is_free = highest - index < 1_024 && !used.contains(&index);
        assert_eq!(sender.rtp(&mut packet(index as u16)).is_ok(), is_free || used.is_empty());
        highest = if used.is_empty() { index } else { highest.max(index) };
        used.insert(index);
    }
}

#[test]
fn packets_come_through_a_rollover_in_any_order_once_and_unchanged() {
    for profile in PROFILES {
        let master = vec![9; profile.master_size()];
        let mut sender = Encryptor::new(profile, &master).unwrap();
        let mut receiver = Decryptor::new(profile, &master).unwrap();
        let mut sent = Vec::from_iter([65_533, 65_534, 65_535, 0, 1].map(|sequence| {
            let mut sealed = packet(sequence);
            sender.rtp(&mut sealed).unwrap();
            assert!(sealed.starts_with(&packet(sequence)[..24]) && &sealed[24..32] != b"a secret");
            assert_eq!(sender.rtp(&mut packet(sequence)), Err(Error::Repeated));
            (sequence, sealed)
        }));
        sent.swap(1, 3);
        for (sequence, sealed) in sent {
            for at in 0..sealed.len() {
                let mut changed = sealed.clone();
                changed[at] ^= 4;
                assert!(
                    receiver.rtp(&mut changed).is_err()
                        && receiver.rtp(&mut changed[..at]).is_err()
                );
            }
            let mut opened = sealed.clone();
            let size = receiver.rtp(&mut opened).unwrap();
            assert_eq!(opened[..size], packet(sequence));
            assert_eq!(receiver.rtp(&mut sealed.clone()), Err(Error::Repeated));
        }
    }
}

#[test]
fn a_report_is_taken_once_and_unchanged() {
    for profile in PROFILES {
        let (master, report) = (vec![9; profile.master_size()], b"\x80\xc8\0\x03ssrca secret");
        let mut receiver = Decryptor::new(profile, &master).unwrap();
        let mut sealed = report.to_vec();
        Encryptor::new(profile, &master).unwrap().rtcp(&mut sealed).unwrap();
        for at in 0..sealed.len() {
            let mut changed = sealed.clone();
            changed[at] ^= 0x80;
            assert!(
                receiver.rtcp(&mut changed.clone()).is_err()
                    && receiver.rtcp(&mut changed[..at]).is_err()
            );
        }
        let mut opened = sealed.clone();
        let size = receiver.rtcp(&mut opened).unwrap();
        assert_eq!(&opened[..size], report);
        assert_eq!(receiver.rtcp(&mut sealed), Err(Error::Repeated));
    }
}
