//! Chunks and tags as encoders write them, and a server on a paused clock.

use std::time::Duration;

use fastrand::Rng;
use tokio::io::AsyncWriteExt;
use tokio::time::{Instant, sleep};
use tympan_engine::{Codec, RoomTime};
use tympan_net::Duplex;
use tympan_rooms::{Applicant, Hooks, Refusal, Rooms};
use tympan_streaming::{Demuxed, Gate};
use tympan_testkit::multiplex;

use crate::chunk::{self, ChunkReader, Message};
use crate::client::Client;
use crate::flv::{Demuxer, Muxer};
use crate::server::serve;

fn read_in_pieces(bytes: &[u8], rng: &mut Rng) -> Vec<Message> {
    let (mut reader, mut input, mut rest, mut messages) =
        (ChunkReader::new(), Vec::new(), bytes, Vec::new());
    while !rest.is_empty() {
        input.extend(rest.split_off(..rng.usize(1..40).min(rest.len())).unwrap());
        let mut unread = &input[..];
        messages.extend(std::iter::from_fn(|| reader.read(&mut unread).unwrap()));
        input = unread.to_vec();
    }
    messages
}

#[test]
fn messages_are_the_same_however_they_are_cut() {
    let (mut rng, mut bytes) = (Rng::with_seed(1), Vec::new());
    let sent = Vec::from_iter((0..300).map(|_| Message {
        kind: [chunk::AUDIO, chunk::VIDEO, chunk::COMMAND][rng.usize(..3)],
        stream: 1,
        timestamp: [0, 0xff_fff0, u32::MAX - 30][rng.usize(..3)] + rng.u32(..30),
        data: (0..rng.usize(..500)).map(|_| rng.u8(..)).collect(),
    }));
    sent.iter().for_each(|message| message.write(128, &mut bytes));
    assert_eq!(read_in_pieces(&bytes, &mut rng), sent);
}

#[test]
fn short_headers_add_their_deltas_and_librtmp_omits_extended_timestamps() {
    let whole = [
        &b"\x06\xff\xff\xff\x00\x00\x90\x09\x01\0\0\0\x01\0\0\0"[..],
        &[7; 128],
        b"\xc6",
        &[7; 16],
    ];
    let bytes =
        [&whole.concat()[..], b"\x46\0\0\x21\0\0\x01\x09a", b"\xc6b", b"\x86\0\0\x01c"].concat();
    let read = read_in_pieces(&bytes, &mut Rng::with_seed(2));
    let seen = Vec::from_iter(read.iter().map(|it| (it.timestamp - (1 << 24), it.data.len())));
    assert_eq!(seen, [(0, 144), (33, 1), (66, 1), (67, 1)]);
}

#[test]
fn several_tracks_in_one_tag_are_layers() {
    let data = b"\x97\x02abc\x06\x11avc1\x00\0\0\x04\xff\xff\xffa\x03\0\0\x05\0\0\x28bc";
    let mut found = Vec::new();
    let message = Message { kind: chunk::VIDEO, stream: 1, timestamp: 10, data: data[..].into() };
    Demuxer::default().push(message, &mut found).unwrap();
    let seen = found.iter().map(|it| match it {
        Demuxed::Format { layer, format } => (*layer, i64::from(format.codec == Codec::H264), 0),
        Demuxed::Frame(it) => (it.layer, it.time / 90, it.data.len()),
        other => panic!("{other:?}"),
    });
    assert_eq!(Vec::from_iter(seen), [(0, 1, 0), (0, 9, 1), (3, 1, 0), (3, 50, 2)]);
}

/// The day begins so that its 32 bits run out after six hours, and 24 after 10.7.
#[tokio::test(start_paused = true)]
async fn a_day_passes_both_limits_of_the_timestamps_in_sync() {
    let origin = RoomTime::ZERO - Duration::from_millis((1 << 32) - 6 * 3_600_000);
    let (mut muxer, mut reader, mut demuxer) =
        (Muxer::default(), ChunkReader::new(), Demuxer::default());
    multiplex::a_day_stays_in_sync(|unit| {
        let (mut bytes, mut found) = (Vec::new(), Vec::new());
        muxer.push(unit, origin, |message| message.write(128, &mut bytes));
        let mut input = &bytes[..];
        while let Some(message) = reader.read(&mut input).unwrap() {
            demuxer.push(message, &mut found).unwrap();
        }
        found
    })
    .await;
}

struct Keys;

impl Hooks for Keys {
    type State = ();

    async fn on_knock(&self, _: &str, who: &mut Applicant) -> Result<(), Refusal> {
        match who.credentials() {
            Some("right" | "other") => Ok(()),
            key => Err(Refusal::unauthorized(format!("{key:?} is wrong"))),
        }
    }
}

fn dial(rooms: &Rooms) -> (Box<dyn Duplex>, tokio::task::JoinHandle<Result<(), String>>) {
    let ((near, far), gate) = (tokio::io::duplex(1 << 16), Gate::from(rooms.clone()));
    let served =
        async move { serve(Box::new(far), &gate, None).await.map_err(|it| it.to_string()) };
    (Box::new(near), tokio::spawn(served))
}

async fn publish(rooms: &Rooms, key: &str) -> Result<Client, String> {
    Client::publish(async { Ok(dial(rooms).0) }, ["", "r/", key]).await.map_err(|it| it.to_string())
}

async fn last_word(client: &mut Client) -> String {
    client.next_command().await.err().unwrap().to_string()
}

#[tokio::test(start_paused = true)]
async fn bad_encoders_are_told_why_and_one_that_reconnects_replaces_itself() {
    let rooms = Rooms::builder().hooks(Keys).max_peers(2).build();
    let refusal = publish(&rooms, "guess").await.unwrap_err();
    assert!(refusal.ends_with(r#"NetStream.Publish.BadName Some("…") is wrong"#), "{refusal}");

    let (mut old, mut other) =
        (publish(&rooms, "right").await.unwrap(), publish(&rooms, "other").await.unwrap());
    let (mut new, began) = (publish(&rooms, "right").await.unwrap(), Instant::now());
    assert_eq!(last_word(&mut old).await, "the server closed the connection");

    other.send(Message {
        kind: chunk::AUDIO,
        stream: 1,
        timestamp: 0,
        data: b"\x2f\xff"[..].into(),
    });
    assert!(last_word(&mut other).await.contains("its audio is MP3, which is not supported"));
    assert!(last_word(&mut new).await.ends_with("it has sent no media for 10s"));
    assert_eq!(began.elapsed().as_secs(), 10);
    sleep(Duration::from_secs(1)).await;
    assert!(rooms.get("r").unwrap().engine().endpoints().is_empty());

    let handshake = [&[3][..], &[0; 2 * 1_536]].concat();
    for (sent, cause) in [
        (b"GET / HTTP/1.1\r\n".to_vec(), "what it sends is not RTMP"),
        (
            [&handshake[..], b"\x03\0\0\0\xff\xff\xff\x14\0\0\0\0"].concat(),
            "its messages are too long",
        ),
    ] {
        let (mut stream, served) = dial(&rooms);
        stream.write_all(&sent).await.unwrap();
        assert_eq!(served.await.unwrap().unwrap_err(), cause);
    }
}
