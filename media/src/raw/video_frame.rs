//! A decoded picture.

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

#[cfg(feature = "ffmpeg")]
use ffmpeg_next::frame;
use tympan_engine::RoomTime;

/// One of the three planes of a [`VideoFrame`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Plane {
    /// Brightness, from 16 for black to 235 for white.
    Y,
    /// Blueness, with 128 for none, at half the width and height.
    U,
    /// Redness, likewise.
    V,
}

impl Plane {
    /// All three, in their usual order.
    pub const ALL: [Self; 3] = [Self::Y, Self::U, Self::V];
}

/// How the planes were made from red, green and blue. An encoder passes it on to players.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Matrix {
    /// Not known, and taken for BT.601. A decoded picture never has this.
    Unstated,
    /// By BT.601, as in standard definition and most of WebRTC.
    Bt601,
    /// By BT.709, as in high definition.
    Bt709,
    /// By BT.2020.
    Bt2020,
}

/// A progressive, upright SDR picture with square pixels at its place in the room, in 8-bit YUV 4:2:0.
///
/// Clones share their pixels until one of them is changed.
#[derive(Clone)]
pub struct VideoFrame {
    width: u32,
    height: u32,
    time: RoomTime,
    /// Copied from `borrowed` when first asked for. Scaling and encoding never ask.
    pixels: OnceLock<Arc<Vec<u8>>>,
    #[cfg(feature = "ffmpeg")]
    borrowed: Option<Arc<frame::Video>>,
    matrix: Matrix,
}

impl VideoFrame {
    /// The most pixels that a picture may have: those of 8K cinema.
    pub const MAX_PIXELS: u64 = 8_192 * 4_352;

    /// A black picture that is shown at `time`, in the colours of BT.601.
    ///
    /// # Panics
    ///
    /// If it would have no pixels, or more than [`MAX_PIXELS`](Self::MAX_PIXELS).
    pub fn black(width: u32, height: u32, time: RoomTime) -> Self {
        assert!(Self::can_have(width, height), "a picture cannot be {width}×{height}");
        let frame = Self::without_pixels(width, height, time);
        let mut pixels = vec![128; frame.range(Plane::V).end];
        pixels[frame.range(Plane::Y)].fill(16);
        Self { pixels: Arc::new(pixels).into(), ..frame }
    }

    /// The picture in `frame`, which is in YUV 4:2:0, without a copy.
    #[cfg(feature = "ffmpeg")]
    pub(crate) fn borrowing(frame: frame::Video, time: RoomTime) -> Self {
        let empty = Self::without_pixels(frame.width(), frame.height(), time);
        Self { borrowed: Some(Arc::new(frame)), ..empty }
    }

    #[cfg(feature = "ffmpeg")]
    pub(crate) fn borrowed(&self) -> Option<&frame::Video> {
        self.borrowed.as_deref()
    }

    fn without_pixels(width: u32, height: u32, time: RoomTime) -> Self {
        Self {
            width,
            height,
            time,
            pixels: OnceLock::new(),
            #[cfg(feature = "ffmpeg")]
            borrowed: None,
            matrix: Matrix::Bt601,
        }
    }

    pub(crate) fn can_have(width: u32, height: u32) -> bool {
        (1..=Self::MAX_PIXELS).contains(&(u64::from(width) * u64::from(height)))
    }

    /// The width in pixels.
    pub fn width(&self) -> u32 {
        self.width
    }

    /// The height in pixels.
    pub fn height(&self) -> u32 {
        self.height
    }

    /// When it is shown.
    pub fn time(&self) -> RoomTime {
        self.time
    }

    /// The same picture, shown at another time.
    #[must_use]
    pub fn with_time(self, time: RoomTime) -> Self {
        Self { time, ..self }
    }

    /// What its colours mean.
    pub fn matrix(&self) -> Matrix {
        self.matrix
    }

    /// Says what its colours mean, and changes no pixel.
    #[must_use]
    pub fn with_matrix(self, matrix: Matrix) -> Self {
        Self { matrix, ..self }
    }

    /// The width and height of a plane. Halves are rounded up.
    pub fn plane_size(&self, plane: Plane) -> (usize, usize) {
        let (width, height) = (self.width as usize, self.height as usize);
        match plane {
            Plane::Y => (width, height),
            Plane::U | Plane::V => (width.div_ceil(2), height.div_ceil(2)),
        }
    }

    /// A plane, row after row with nothing between them.
    pub fn plane(&self, plane: Plane) -> &[u8] {
        &self.pixels()[self.range(plane)]
    }

    /// A plane, to draw on.
    pub fn plane_mut(&mut self, plane: Plane) -> &mut [u8] {
        let range = self.range(plane);
        &mut self.pixels_mut()[range]
    }

    /// The rows of a plane, wherever they are kept.
    pub(crate) fn rows(&self, plane: Plane) -> impl Iterator<Item = &[u8]> {
        let (width, height) = self.plane_size(plane);
        let (rows, stride) = match self.pixels.get() {
            #[cfg(feature = "ffmpeg")]
            None if let Some(frame) = &self.borrowed => {
                (frame.data(plane as usize), frame.stride(plane as usize))
            }
            _ => (self.plane(plane), width),
        };
        rows.chunks(stride).take(height).map(move |row| &row[..width])
    }

    fn pixels(&self) -> &[u8] {
        self.pixels.get_or_init(|| {
            let mut pixels = Vec::with_capacity(self.range(Plane::V).end);
            let rows = Plane::ALL.into_iter().flat_map(|plane| self.rows(plane));
            rows.for_each(|row| pixels.extend_from_slice(row));
            Arc::new(pixels)
        })
    }

    fn pixels_mut(&mut self) -> &mut [u8] {
        self.pixels();
        #[cfg(feature = "ffmpeg")]
        self.borrowed.take();
        Arc::make_mut(self.pixels.get_mut().expect("they were just made")).as_mut_slice()
    }

    /// Fills a plane from rows that begin `stride` bytes apart, as other libraries keep them.
    ///
    /// # Panics
    ///
    /// If the rows are narrower than the plane.
    pub fn copy_plane_from(&mut self, plane: Plane, rows: &[u8], stride: usize) {
        let (width, _) = self.plane_size(plane);
        for (to, from) in self.plane_mut(plane).chunks_exact_mut(width).zip(rows.chunks(stride)) {
            to.copy_from_slice(&from[..width]);
        }
    }

    fn range(&self, plane: Plane) -> Range<usize> {
        let [bright, colour] =
            [Plane::Y, Plane::U].map(|plane| self.plane_size(plane)).map(|(w, h)| w * h);
        match plane {
            Plane::Y => 0..bright,
            Plane::U => bright..bright + colour,
            Plane::V => bright + colour..bright + 2 * colour,
        }
    }
}

impl PartialEq for VideoFrame {
    fn eq(&self, other: &Self) -> bool {
        let facts = |frame: &Self| (frame.width, frame.height, frame.time, frame.matrix);
        facts(self) == facts(other) && self.pixels() == other.pixels()
    }
}

impl Eq for VideoFrame {}

impl fmt::Debug for VideoFrame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "VideoFrame({}×{} at {:?})", self.width, self.height, self.time)
    }
}
