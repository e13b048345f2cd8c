//! An RTSP reader over TCP that only counts what it gets.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tympan_integration::wait_for;

#[derive(Debug)]
pub(crate) struct Reader {
    stream: BufReader<TcpStream>,
    sequence: u32,
}

impl Reader {
    /// The head and the body of the answer, unless that is a refusal.
    async fn ask(&mut self, method: &str, url: &str, headers: &str) -> Option<String> {
        self.sequence += 1;
        let request =
            format!("{method} {url} RTSP/1.0\r\nCSeq: {}\r\n{headers}\r\n", self.sequence);
        self.stream.write_all(request.as_bytes()).await.ok()?;
        let mut answer = String::new();
        while self.stream.read_line(&mut answer).await.ok()? > 2 {}
        let length = values(&answer, "Content-Length: ").find_map(|it| it.parse().ok());
        (&mut self.stream).take(length.unwrap_or(0)).read_to_string(&mut answer).await.ok()?;
        answer.starts_with("RTSP/1.0 200").then_some(answer)
    }
}

fn values<'a>(text: &'a str, name: &'a str) -> impl Iterator<Item = &'a str> {
    text.lines().filter_map(move |line| line.strip_prefix(name)?.split(';').next())
}

/// Plays the video and the audio of a room, as soon as it has both.
pub(crate) async fn play(address: &str, room: &str) -> Reader {
    let url = format!("rtsp://{address}/{room}");
    let attempt = async || {
        let stream = BufReader::new(TcpStream::connect(address).await.ok()?);
        let (mut reader, mut session) = (Reader { stream, sequence: 0 }, String::new());
        let description = reader.ask("DESCRIBE", &url, "").await?;
        let media = description.split("\nm=").skip(1);
        let controls: Vec<_> = media.filter_map(|it| values(it, "a=control:").next()).collect();
        for (control, [rtp, rtcp]) in
            <[_; 2]>::try_from(controls).ok()?.iter().zip([[0, 1], [2, 3]])
        {
            let track = format!("{url}/{}", control.rsplit('/').next()?);
            let headers =
                format!("{session}Transport: RTP/AVP/TCP;unicast;interleaved={rtp}-{rtcp}\r\n");
            let answer = reader.ask("SETUP", &track, &headers).await?;
            session = format!("Session: {}\r\n", values(&answer, "Session: ").next()?);
        }
        reader.ask("PLAY", &url, &session).await.map(|_| reader)
    };
    wait_for("a stream to play", attempt, Option::is_some).await.expect("just seen")
}

/// Counts bytes until the server closes the connection.
pub(crate) async fn read(mut reader: Reader, count: Arc<AtomicU64>) {
    let mut buffer = vec![0; 1 << 16];
    while let Ok(length @ 1..) = reader.stream.read(&mut buffer).await {
        count.fetch_add(length as u64, Relaxed);
    }
}
