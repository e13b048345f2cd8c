//! A part of a picture.

/// A rectangle in pixels, from the top left of a picture. It may reach beyond the picture.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Rect {
    /// Its left edge.
    pub x: i32,
    /// Its top edge.
    pub y: i32,
    /// How wide it is.
    pub width: u32,
    /// How high it is.
    pub height: u32,
}

impl Rect {
    /// The rectangle with this top left corner and size.
    pub const fn new(x: i32, y: i32, width: u32, height: u32) -> Self {
        Self { x, y, width, height }
    }

    /// The first column to the right of it.
    pub fn right(self) -> i32 {
        self.x.saturating_add_unsigned(self.width)
    }

    /// The first row below it.
    pub fn bottom(self) -> i32 {
        self.y.saturating_add_unsigned(self.height)
    }

    /// What it shares with `other`, if anything.
    pub fn intersection(self, other: Self) -> Option<Self> {
        let (x, y) = (self.x.max(other.x), self.y.max(other.y));
        let (right, bottom) = (self.right().min(other.right()), self.bottom().min(other.bottom()));
        (x < right && y < bottom).then(|| Self::new(x, y, right.abs_diff(x), bottom.abs_diff(y)))
    }

    /// A rectangle of this size with the same middle.
    #[must_use]
    pub fn centred(self, width: u32, height: u32) -> Self {
        let start = |start: i32, outer: u32, inner: u32| {
            start.saturating_add(((i64::from(outer) - i64::from(inner)) / 2) as i32)
        };
        let (x, y) = (start(self.x, self.width, width), start(self.y, self.height, height));
        Self::new(x, y, width, height)
    }

    /// The samples of a colour plane that it touches.
    pub(crate) fn halved(self) -> Self {
        let (x, y) = (self.x >> 1, self.y >> 1);
        let [right, bottom] = [self.right(), self.bottom()].map(|edge| (edge >> 1) + (edge & 1));
        Self::new(x, y, right.abs_diff(x), bottom.abs_diff(y))
    }
}
