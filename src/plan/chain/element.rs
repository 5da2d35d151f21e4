//! The basis that a chain's vector is written in, and what a transition does to one of its elements.

use super::relation::{Bits, Image, Lookup, Relation};
use super::wiring::Map;
use crate::program::Coordinates;
use crate::tensor::C64;

/// For amplitudes, the basis state `ket`, and `bra` is 0. In real coordinates, with a < b: (a, a) is |a⟩⟨a|, (a, b) is
/// |a⟩⟨b| + |b⟩⟨a|, and (b, a) is i|a⟩⟨b| − i|b⟩⟨a|.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Element {
    pub ket: Bits,
    pub bra: Bits,
}

/// `weight · |ket⟩⟨bra|`.
#[derive(Clone, Copy)]
pub(super) struct Dyad {
    pub ket: Bits,
    pub bra: Bits,
    pub weight: C64,
}

impl Element {
    pub const START: Self = Self { ket: 0, bra: 0 };

    /// In real coordinates, the element is this plus its adjoint.
    pub fn half(self) -> Dyad {
        let weight = match self.ket.cmp(&self.bra) {
            std::cmp::Ordering::Less => C64::ONE,
            std::cmp::Ordering::Equal => C64::from(0.5),
            std::cmp::Ordering::Greater => C64::I,
        };
        Dyad { ket: self.ket.min(self.bra), bra: self.ket.max(self.bra), weight }
    }

    /// The square of its Frobenius norm, in real coordinates.
    pub fn squared_norm(self) -> f64 {
        if self.ket == self.bra { 1.0 } else { 2.0 }
    }
}

impl Dyad {
    pub fn adjoint(self) -> Self {
        Self { ket: self.bra, bra: self.ket, weight: self.weight.conj() }
    }

    /// The real coordinates of this plus its adjoint.
    fn with_adjoint(self, mut add: impl FnMut(Element, C64)) {
        let Self { ket, bra, weight } = if self.ket <= self.bra { self } else { self.adjoint() };
        if ket == bra {
            return add(Element { ket, bra }, (2.0 * weight.re).into());
        }
        if weight.re != 0.0 {
            add(Element { ket, bra }, weight.re.into());
        }
        if weight.im != 0.0 {
            add(Element { ket: bra, bra: ket }, weight.im.into());
        }
    }
}

/// A [`Map`] that is ready to be applied: as it is, or as its adjoint.
pub(super) struct Operator {
    kind: Kind,
    coordinates: Coordinates,
    /// Some product was too small for `f64`, and a larger one has taken its place among the non-zeros.
    pub lost_entries: bool,
}

enum Kind {
    Paired(Lookup),
    Single(Lookup),
    /// `turn` multiplies the drift.
    Generator {
        drift: Vec<Lookup>,
        turn: C64,
        jumps: Vec<Vec<Lookup>>,
    },
}

impl Operator {
    pub fn new(map: &Map, coordinates: Coordinates, adjoint: bool) -> Self {
        let lookups = |sum: &Vec<Relation>| sum.iter().map(|relation| Lookup::new(relation, adjoint)).collect();
        let kind = match map {
            Map::Paired(relation) => Kind::Paired(Lookup::new(relation, adjoint)),
            Map::Single(relation) => Kind::Single(Lookup::new(relation, adjoint)),
            Map::Generator { drift, jumps } => Kind::Generator {
                drift: lookups(drift),
                turn: if adjoint { C64::I } else { -C64::I },
                jumps: jumps.iter().map(lookups).collect(),
            },
        };
        Self { kind, coordinates, lost_entries: false }
    }

    /// About how many terms [`apply`](Self::apply) gives.
    pub fn work(&self, element: Element) -> f64 {
        let pairs = |lookup: &Lookup| {
            let [kets, bras] = [element.ket, element.bra].map(|state| lookup.apply(state).1);
            let branches = kets.chunk_by(|a, b| (a.block, a.branch) == (b.block, b.branch)).count().max(1);
            kets.len() as f64 * (bras.len() as f64 / branches as f64).max(1.0)
        };
        let count = |lookup: &Lookup| lookup.apply(element.ket).1.len() as f64;
        // A relation that has nothing for this element still takes a look.
        let of_sum = |sum: &[Lookup]| sum.iter().map(count).sum::<f64>() + 0.25 * sum.len().saturating_sub(1) as f64;
        match (&self.kind, self.coordinates) {
            (Kind::Paired(lookup), Coordinates::Real) => pairs(lookup),
            (Kind::Generator { drift, jumps, .. }, Coordinates::Real) => {
                let of_jump = |jump: &Vec<Lookup>| jump.len() as f64 * jump.iter().map(pairs).sum::<f64>();
                2.0 * of_sum(drift) + jumps.iter().map(of_jump).sum::<f64>()
            }
            (Kind::Generator { drift, .. }, _) => of_sum(drift),
            (Kind::Paired(lookup) | Kind::Single(lookup), _) => count(lookup),
        }
    }

    /// Calls `add(block, element, weight)` for each term of the image of `element`, block after block.
    pub fn apply(&mut self, element: Element, mut add: impl FnMut(u32, Element, C64)) {
        if self.coordinates == Coordinates::Amplitudes {
            let (sum, factor) = match &self.kind {
                Kind::Paired(lookup) | Kind::Single(lookup) => (std::slice::from_ref(lookup), C64::ONE),
                Kind::Generator { drift, turn, .. } => (&drift[..], *turn),
            };
            for (rest, images) in sum.iter().map(|lookup| lookup.apply(element.ket)) {
                for image in images {
                    add(image.block, Element { ket: rest | image.bits, bra: 0 }, factor * image.value);
                }
            }
            return;
        }
        let half = element.half();
        let mut add = |block: u32, dyad: Dyad| dyad.with_adjoint(|element, weight| add(block, element, weight));
        match &self.kind {
            Kind::Paired(lookup) => self.lost_entries |= on_both_sides([lookup; 2], half, add),
            Kind::Single(lookup) => {
                let ((ket, images), (bra, _)) = (lookup.apply(half.ket), lookup.apply(half.bra));
                for &Image { bits, block, value, .. } in images {
                    add(block, Dyad { ket: ket | bits, bra: bra | bits, weight: half.weight * value.re });
                }
            }
            Kind::Generator { drift, turn, jumps } => {
                for (dyad, lookup) in drift.iter().flat_map(|lookup| [(half, lookup), (half.adjoint(), lookup)]) {
                    let (rest, images) = lookup.apply(dyad.ket);
                    for image in images {
                        add(0, Dyad { ket: rest | image.bits, weight: dyad.weight * turn * image.value, ..dyad });
                    }
                }
                for jump in jumps {
                    for sides in jump.iter().flat_map(|left| jump.iter().map(move |right| [left, right])) {
                        self.lost_entries |= on_both_sides(sides, half, &mut add);
                    }
                }
            }
        }
    }
}

/// Σ A·dyad·Bᴴ. Returns whether a product was too small for `f64`.
fn on_both_sides([left, right]: [&Lookup; 2], dyad: Dyad, mut add: impl FnMut(u32, Dyad)) -> bool {
    /// It stands in for a smaller product, and is itself dropped when the matrix is made.
    const TINY: f64 = 1e-304;
    let ((ket, kets), (bra, mut bras)) = (left.apply(dyad.ket), right.apply(dyad.bra));
    let (key, mut lost_entries) = (|image: &Image| (image.block, image.branch), false);
    for kets in kets.chunk_by(|a, b| key(a) == key(b)) {
        bras = &bras[bras.partition_point(|image| key(image) < key(&kets[0]))..];
        let alike = &bras[..bras.partition_point(|image| key(image) == key(&kets[0]))];
        for left in kets {
            for right in alike {
                let mut product = left.value * right.value.conj();
                if product.l1_norm() < TINY {
                    (product, lost_entries) = (C64::new(TINY, TINY), true);
                }
                add(left.block, Dyad { ket: ket | left.bits, bra: bra | right.bits, weight: dyad.weight * product });
            }
        }
    }
    lost_entries
}
