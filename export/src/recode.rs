//! An endpoint that makes one stream's pictures H.264 of one size, and keeps their times.

use tympan_engine::{Codec, Context, Endpoint, EndpointError, Event, Format, Kind, TrackSpec};
use tympan_media::{Scale, Scaler, VideoFrame, VideoReader, VideoWriter};

use crate::Error;
use crate::error::unblock;
use crate::replay::Stage;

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
        while let Some(mut picture) = from.next_frame().await? {
            if (picture.width(), picture.height()) != (width, height) {
                let drawn;
                (drawn, scaler) = unblock(move || {
                    let black = VideoFrame::black(width, height, picture.time());
                    let mut framed = black.with_matrix(picture.matrix());
                    let place = framed.area().centred(picture.width(), picture.height());
                    let drawn = scaler.draw(&picture, &mut framed, place);
                    Ok((drawn.map(|()| framed), scaler))
                })
                .await?;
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
