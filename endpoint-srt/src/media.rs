//! A room's media over a link, or over a tunnel between nodes.

use tokio::io::AsyncReadExt;
use tympan_engine::EndpointError;
use tympan_net::{Duplex, write_patiently};
use tympan_streaming::{Demuxed, Feed};

use crate::link::Link;
use crate::protocol::Delivery;
use crate::ts::{Demuxer, Muxer};

const READ_SIZE: usize = 32 << 10;

/// What carries MPEG-TS.
pub(crate) trait Pipe: Send {
    /// Waits for payloads or losses, and says whether any came before the end. Safe to cancel.
    fn receive(
        &mut self,
        out: &mut Vec<Delivery>,
    ) -> impl Future<Output = Result<bool, EndpointError>> + Send;

    /// Sends and empties `bytes`, and says whether less should be sent.
    fn send(
        &mut self,
        bytes: &mut Vec<u8>,
    ) -> impl Future<Output = Result<bool, EndpointError>> + Send;
}

impl Pipe for Link {
    async fn receive(&mut self, out: &mut Vec<Delivery>) -> Result<bool, EndpointError> {
        self.receive(out).await
    }

    async fn send(&mut self, bytes: &mut Vec<u8>) -> Result<bool, EndpointError> {
        Link::send(self, bytes).inspect(|_| bytes.clear())
    }
}

impl<T: Duplex + ?Sized> Pipe for Box<T> {
    async fn receive(&mut self, out: &mut Vec<Delivery>) -> Result<bool, EndpointError> {
        let mut bytes = Vec::with_capacity(READ_SIZE);
        let count = self.read_buf(&mut bytes).await?;
        out.push(Delivery::Payload(bytes));
        Ok(count > 0)
    }

    async fn send(&mut self, bytes: &mut Vec<u8>) -> Result<bool, EndpointError> {
        Ok(write_patiently(self, bytes).await.map(|()| false)?)
    }
}

/// Waits for what comes next; `None` at the end. Safe to cancel.
pub(crate) async fn demux(
    pipe: &mut impl Pipe,
    demuxer: &mut Demuxer,
) -> Result<Option<Vec<Demuxed>>, EndpointError> {
    let (mut deliveries, mut demuxed) = (Vec::new(), Vec::new());
    if !pipe.receive(&mut deliveries).await? {
        return Ok(None);
    }
    for delivery in deliveries {
        match delivery {
            Delivery::Payload(bytes) => demuxer.push(&bytes, &mut demuxed)?,
            Delivery::Loss => demuxer.note_loss(&mut demuxed),
        }
    }
    Ok(Some(demuxed))
}

/// Sends all that `feed` gives, and says whether the other end was still there at its end.
pub(crate) async fn play(pipe: &mut impl Pipe, feed: &mut Feed) -> Result<bool, EndpointError> {
    let (mut muxer, mut bytes, mut unwanted) =
        (Muxer::new(&feed.formats()), Vec::new(), Vec::new());
    loop {
        tokio::select! {
            is_open = pipe.receive(&mut unwanted) => match is_open? {
                true => unwanted.clear(),
                false => return Ok(false),
            },
            next = feed.next() => {
                let Some((origin, units)) = next else { return Ok(true) };
                units.iter().for_each(|unit| muxer.push(unit, origin, &mut bytes));
                if pipe.send(&mut bytes).await? {
                    feed.skip_gop();
                }
            }
        }
    }
}

/// Passes on what comes from either end, until one closes.
pub(crate) async fn relay(
    link: &mut Link,
    tunnel: &mut Box<dyn Duplex>,
) -> Result<(), EndpointError> {
    let (mut up, mut down, mut bytes, mut rest) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    let payloads = |from: &mut Vec<Delivery>, to: &mut Vec<u8>| {
        from.drain(..).for_each(|it| {
            if let Delivery::Payload(payload) = it {
                to.extend(payload)
            }
        });
    };
    loop {
        tokio::select! {
            is_open = link.receive(&mut up) => if !is_open? { return Ok(()) },
            is_open = tunnel.receive(&mut down) => if !is_open? { return Ok(()) },
        }
        payloads(&mut up, &mut bytes);
        tunnel.send(&mut bytes).await?;
        payloads(&mut down, &mut rest);
        let whole = rest.len() - rest.len() % crate::ts::PACKET_SIZE;
        link.send(rest.drain(..whole).as_slice())?;
    }
}
