//! A client that publishes to a room.

use tympan_engine::{EndpointError, Kind, Pause};
use tympan_streaming::{News, Session};
use url::Url;

use super::connection::Connection;
use crate::description::Description;
use crate::inbound::Inbound;
use crate::message::{Message, Request};
use crate::offer::{self, Media};
use crate::tracks::Tracks;

const READ_SIZE: usize = 16 << 10;

pub(super) async fn serve(
    connection: &mut Connection,
    announce: &Request,
    session: &mut Session,
) -> Result<(), EndpointError> {
    let (Description { streams, .. }, mut chosen) = match choose(announce) {
        Ok(chosen) => chosen,
        Err(reason) => return Err(connection.refuse(announce, 415, reason).await),
    };
    connection.answer(announce, 200, "", "");
    // Encoders differ in how they join a URL with a query, and all set their streams up in order.
    let find = |url: &str, count| {
        let named =
            Url::parse(url).ok().and_then(|url| streams.iter().position(|it| it.control == url));
        named.or((count < streams.len()).then_some(count))
    };
    let Some((carriages, record)) = connection.set_up("RECORD", find).await? else { return Ok(()) };
    connection.answer(&record, 200, "", "");
    connection.read_size = READ_SIZE;
    chosen.retain(|media| carriages.iter().any(|it| it.stream == media.index));
    if chosen.len() < carriages.len() {
        session.room.report_left_out("only its first video and its first audio are published");
    }
    let mut inbound = Vec::from_iter(carriages.iter().map(|it| {
        (
            it.channel,
            Inbound::new(it.stream, streams[it.stream].payload_type, it.udp_port.is_some()),
        )
    }));

    let mut tracks = Tracks::default();
    tracks.prepare(&session.room, &session.membership, &chosen)?;
    loop {
        tokio::select! {
            biased;
            news = session.next_news() => match news {
                News::Rights(change) if change.republish => {
                    let _old = std::mem::take(&mut tracks);
                    tracks.prepare(&session.room, &session.membership, &chosen)?;
                }
                News::Rights(_) => tracks.follow_mutes(&session.membership),
                News::Quiet => tracks.pause(Pause::Inactive),
                News::End(outcome) => return outcome,
            },
            message = connection.next() => match message? {
                Some(Message::Data { channel, data }) => {
                    let stream = inbound.iter_mut().find(|(rtp, _)| channel.wrapping_sub(*rtp) < 2);
                    if let Some(packet) = stream.and_then(|(rtp, it)| it.read(data, channel != *rtp))
                        && tracks.take(packet, session.room.clock().now())?.is_some()
                    {
                        session.note_media();
                    }
                }
                Some(Message::Request(request)) if !connection.answer_any(&request) => {
                    _ = connection.flush().await;
                    return Ok(());
                }
                Some(_) => {}
                None => return Ok(()),
            },
        }
    }
}

fn choose(announce: &Request) -> Result<(Description, Vec<Media>), String> {
    let url = Url::parse(announce.url()).map_err(|_| "its URL is malformed")?;
    let description = Description::of(&announce.body, &url, url.clone())?;
    let [video, audio] =
        [Kind::Video, Kind::Audio].map(|kind| offer::choose(&description.streams, kind));
    let chosen = Vec::from_iter(video?.into_iter().chain(audio?));
    if chosen.is_empty() {
        Err("it has no audio or video".into())
    } else {
        Ok((description, chosen))
    }
}
