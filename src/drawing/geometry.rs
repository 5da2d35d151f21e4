//! Points and rectangles, with y growing downwards.

/// x + iy, so that differences, lengths and rotations come for free.
pub(super) type Point = num_complex::Complex64;

#[derive(Clone, Copy, Debug)]
pub(super) struct Rect {
    pub left: f64,
    pub top: f64,
    pub right: f64,
    pub bottom: f64,
}

impl Rect {
    pub fn around(centre: Point, width: f64, height: f64) -> Self {
        let (left, top) = (centre.re - width / 2.0, centre.im - height / 2.0);
        Self { left, top, right: left + width, bottom: top + height }
    }

    pub fn width(self) -> f64 {
        self.right - self.left
    }

    pub fn height(self) -> f64 {
        self.bottom - self.top
    }

    pub fn centre(self) -> Point {
        Point::new(self.left + self.right, self.top + self.bottom) / 2.0
    }

    pub fn grown(self, margin: f64) -> Self {
        Self::around(self.centre(), self.width() + 2.0 * margin, self.height() + 2.0 * margin)
    }

    pub fn union(self, other: Self) -> Self {
        Self {
            left: self.left.min(other.left),
            top: self.top.min(other.top),
            right: self.right.max(other.right),
            bottom: self.bottom.max(other.bottom),
        }
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.left < other.right && other.left < self.right && self.top < other.bottom && other.top < self.bottom
    }

    /// Whether the segment passes through the interior.
    pub fn is_crossed_by(self, from: Point, to: Point) -> bool {
        let along = to - from;
        let spanned = Self::around((from + to) / 2.0, along.re.abs(), along.im.abs());
        let reach = (self.width() * along.im.abs() + self.height() * along.re.abs()) / 2.0;
        self.overlaps(spanned) && ((self.centre() - from) * along.conj()).im.abs() < reach
    }

    /// Where the ray from the centre towards `target` leaves.
    pub fn exit_towards(self, target: Point) -> Point {
        let along = target - self.centre();
        let share = (self.width() / along.re.abs()).min(self.height() / along.im.abs()) / 2.0;
        if share.is_finite() { self.centre() + along * share } else { self.centre() }
    }
}
