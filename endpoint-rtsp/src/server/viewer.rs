//! A client that plays a room.

use std::sync::Arc;
use std::time::Duration;

use rtcp_types::{RtcpPacketWriterExt, SenderReport};
use tokio::time::Instant;
use tympan_engine::{Clock, EndpointError, Format, RoomTime};
use tympan_rtp::ntp_time;
use tympan_streaming::{Feed, Formats, Session, Unit};

use super::connection::{Carriage, Connection, SESSION_TIMEOUT};
use super::sdp;
use crate::message::{Message, Request};

const REPORT_EVERY: Duration = Duration::from_secs(5);

/// Fails only if there is nothing to play. A player that vanishes is no failure.
pub(super) async fn serve(
    connection: &mut Connection,
    describe: &Request,
    session: &mut Session,
    from: Option<&str>,
) -> Result<(), EndpointError> {
    let mut feed = match Feed::for_viewer(&session.room, from).await {
        Ok(feed) => feed,
        Err(reason) => return Err(connection.refuse(describe, 404, reason).await),
    };
    let clock = session.room.clock().clone();
    tokio::select! {
        () = session.ended() => {}
        Err(error) = play(connection, describe, &mut feed, &clock) => tracing::debug!("an RTSP player is gone: {error}"),
    }
    Ok(())
}

/// It always ends with the reason.
async fn play(
    connection: &mut Connection,
    describe: &Request,
    feed: &mut Feed,
    clock: &Clock,
) -> Result<(), EndpointError> {
    let Formats { video, audio, .. } = feed.formats();
    let formats = Vec::from_iter(video.into_iter().chain(audio));
    let base = describe.url().split('?').next().unwrap_or_default().trim_end_matches('/');
    let headers = format!("Content-Base: {base}/\r\nContent-Type: application/sdp\r\n");
    connection.answer(describe, 200, &headers, &sdp::describe(&formats));

    let find = |url: &str, _| {
        url.rsplit_once(sdp::CONTROL)?
            .1
            .split('?')
            .next()?
            .parse()
            .ok()
            .filter(|it| *it < formats.len())
    };
    let (carriages, request) = connection.set_up("PLAY", find).await?.ok_or("it left")?;
    let mut streams = Vec::from_iter(
        carriages.into_iter().map(|it| Outbound::new(it, formats[it.stream].clone())),
    );
    let starts = streams.iter().map(|it| {
        format!(
            "url={base}/{}{};seq={};rtptime={}",
            sdp::CONTROL,
            it.carriage.stream,
            it.sequence,
            it.base
        )
    });
    let headers =
        format!("Range: npt=0.000-\r\nRTP-Info: {}\r\n", Vec::from_iter(starts).join(","));
    connection.answer(&request, 200, &headers, "");

    // Over TCP a player need say nothing, since a write fails once it has gone.
    let must_speak = streams.iter().any(|it| it.carriage.udp_port.is_some());
    let (mut heard, mut report_due) = (Instant::now(), None);
    loop {
        tokio::select! {
            biased;
            message = connection.next() => match message?.ok_or("it left")? {
                Message::Request(request) if !connection.answer_any(&request) => {
                    connection.flush().await?;
                    return Err("it left".into());
                }
                _ => heard = Instant::now(),
            },
            next = feed.next() => {
                let (origin, units) = next.ok_or("the stream is over")?;
                if must_speak && heard.elapsed() > SESSION_TIMEOUT {
                    return Err("its session timed out".into());
                }
                let now = units[0].frame.room_decode_time;
                if report_due.is_none_or(|due| due <= now) {
                    streams.iter().for_each(|it| it.report(connection, clock, origin, now));
                    report_due = Some(now + REPORT_EVERY);
                    connection.flush().await?;
                }
                for unit in units {
                    // A session cannot change its description, and players connect again.
                    let stream = formats.iter().position(|it| is_described(it, &unit.format)).ok_or("the codecs have changed")?;
                    streams.iter_mut().filter(|it| it.carriage.stream == stream).for_each(|it| it.send(connection, unit, origin));
                }
                connection.flush().await?;
            }
        }
    }
}

/// Video tells of a new size or profile in line.
fn is_described(described: &Format, format: &Format) -> bool {
    let terms = |it: &Format| {
        (it.codec, it.clock_rate, it.channels, it.profile.filter(|_| it.channels > 0))
    };
    terms(described) == terms(format)
}

struct Outbound {
    carriage: Carriage,
    format: Arc<Format>,
    ssrc: u32,
    sequence: u16,
    /// The timestamp of the feed's origin.
    base: u32,
    packets: u32,
    octets: u32,
}

impl Outbound {
    fn new(carriage: Carriage, format: Arc<Format>) -> Self {
        // Some players cannot count past a wrap, so it is far off.
        let (ssrc, sequence, base) =
            (fastrand::u32(1..), fastrand::u16(..1 << 15), fastrand::u32(1..1 << 24));
        Self { carriage, format, ssrc, sequence, base, packets: 0, octets: 0 }
    }

    fn timestamp(&self, origin: RoomTime, time: RoomTime) -> u32 {
        self.base.wrapping_add(time.ticks_since(origin, self.format.clock_rate) as u32)
    }

    fn send(&mut self, connection: &mut Connection, unit: &Unit, origin: RoomTime) {
        let (payloads, mut header) = (unit.payloads(), [0x80; 12]);
        header[4..8].copy_from_slice(&self.timestamp(origin, unit.frame.room_time).to_be_bytes());
        header[8..].copy_from_slice(&self.ssrc.to_be_bytes());
        for (index, payload) in payloads.iter().enumerate() {
            header[1] = u8::from(index + 1 == payloads.len()) << 7
                | sdp::payload_type(self.carriage.stream);
            header[2..4].copy_from_slice(&self.sequence.to_be_bytes());
            connection.send(self.carriage, false, &header, payload);
            self.sequence = self.sequence.wrapping_add(1);
            (self.packets, self.octets) =
                (self.packets.wrapping_add(1), self.octets.wrapping_add(payload.len() as u32));
        }
    }

    fn report(&self, connection: &mut Connection, clock: &Clock, origin: RoomTime, now: RoomTime) {
        let report = SenderReport::builder(self.ssrc)
            .ntp_timestamp(ntp_time(clock.wall_time_of(now)))
            .rtp_timestamp(self.timestamp(origin, now))
            .packet_count(self.packets)
            .octet_count(self.octets);
        let mut bytes = [0; 28];
        if report.write_into(&mut bytes).is_ok() {
            connection.send(self.carriage, true, &bytes, &[]);
        }
    }
}
