//! An endpoint that makes one stream's pictures H.264 of one size, and keeps their times.

use std::time::Duration;

use tympan_engine::{
    Codec, Context, Endpoint, EndpointError, Event, Format, Kind, RoomTime, TrackSpec,
};
use tympan_media::{Scale, Scaler, VideoFrame, VideoReader, VideoWriter, unblock};

use crate::Error;
use crate::replay::Stage;

/// A picture that would show for less than this is not worth a frame.
const GLIMPSE: Duration = Duration::from_millis(5);

pub(crate) struct Recoder {
    width: u32,
    height: u32,
    stage: Stage,
}

impl Recoder {
    pub(crate) fn new((width, height): (u32, u32), stage: Stage) -> Result<Self, Error> {
        if !(1..=VideoFrame::MAX_PIXELS).contains(&(u64::from(width) * u64::from(height))) {
            return Err(Error::Failed(format!("a picture cannot be {width}×{height}")));
        }
        Ok(Self { width: (width & !1).max(2), height: (height & !1).max(2), stage })
    }

    async fn recode(
        &self,
        mut from: VideoReader,
        mut to: VideoWriter,
    ) -> Result<(), EndpointError> {
        let (width, height, mut scaler) = (self.width, self.height, Scaler::new());
        from.set_scale(Scale::Fit(width, height));
        let mut held = None;
        while let Some(mut picture) = next_shown(&mut from, &mut held).await? {
            if (picture.width(), picture.height()) != (width, height) {
                let drawn;
                (drawn, scaler) = unblock(move || {
                    let black = VideoFrame::black(width, height, picture.time());
                    let mut framed = black.with_matrix(picture.matrix());
                    let place = framed.area().centred(picture.width(), picture.height());
                    let drawn = scaler.draw(&picture, &mut framed, place);
                    (drawn.map(|()| framed), scaler)
                })
                .await;
                picture = drawn?;
            }
            to.send(picture).await?;
        }
        if let frames @ 1.. = from.damaged() {
            self.stage.warn(format!("the video has undecodable frames: {frames} left out"));
        }
        Ok(())
    }
}

/// The next picture from time zero on. The last one before that is still showing then.
async fn next_shown(
    from: &mut VideoReader,
    held: &mut Option<VideoFrame>,
) -> Result<Option<VideoFrame>, tympan_media::Error> {
    if held.is_some() {
        return Ok(held.take());
    }
    let mut showing = None;
    loop {
        match from.next_frame().await? {
            Some(picture) if picture.time() < RoomTime::ZERO => {
                showing = Some(picture.with_time(RoomTime::ZERO));
            }
            next if showing.is_none() => return Ok(next),
            Some(next) if next.time() < RoomTime::ZERO + GLIMPSE => {
                return Ok(Some(next.with_time(RoomTime::ZERO)));
            }
            next => {
                *held = next;
                return Ok(showing);
            }
        }
    }
}

impl Endpoint for Recoder {
    async fn run(self, mut room: Context) -> Result<(), EndpointError> {
        let source = loop {
            match room.next_event().await {
                Some(Event::TrackAdded(track)) if track.kind() == Kind::Video => break track,
                Some(_) => {}
                None => return Ok(()),
            }
        };
        let from = VideoReader::new(room.subscribe(source.id())?)?.outlast_damage();
        let to =
            room.publish(TrackSpec::new(Format::video(Codec::H264)).derived_from([&source]))?;
        tokio::select! {
            () = room.stopped() => Ok(()),
            recoded = self.recode(from, VideoWriter::new(to)?) => recoded,
        }
    }
}
