//! The moves of one step on a tape's state.

use rustc_hash::FxHashMap;

use super::layout::{Label, Layout, Meeting, Role};
use super::timeline::{Event, Key, Need};
use crate::error::{Error, ErrorKind, Remedy, Result};
use crate::memory::{ensure_fits, format_bytes};
use crate::model::{Model, WireId};
use crate::operator::{Local, Sum};
use crate::program::tape::{Move, Operand, Shape};
use crate::tensor::{C64, Tensor};

/// Up to this dimension, a step on a density matrix is one product with its superoperator.
const LARGEST_PAIRED: usize = 4;

/// Operands that every tape may need, and those of a step, by the address of its operation and a number of its own.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Shared {
    Identity(usize),
    FirstLevel(usize),
    OfAStep(usize, u8),
}

/// A state on its way along a tape.
pub(super) struct State<'m> {
    pub model: &'m Model,
    pub layout: Layout,
    /// Those since the last stage ended.
    pub moves: Vec<Move>,
    /// Of each wire, by the steps that are still to come.
    pub needs: Vec<Need>,
    pub operands: Vec<Operand>,
    known: FxHashMap<Shared, usize>,
    /// The most entries that it may have.
    longest: f64,
}

impl<'m> State<'m> {
    pub fn new(model: &'m Model, is_pure: bool, longest: f64) -> Self {
        let (layout, needs) = (Layout::new(is_pure), vec![Need::Nothing; model.wires.len()]);
        Self { model, layout, moves: Vec::new(), needs, operands: Vec::new(), known: FxHashMap::default(), longest }
    }

    pub fn add_operand(&mut self, operand: Operand) -> usize {
        self.operands.push(operand);
        self.operands.len() - 1
    }

    pub fn operand(&mut self, key: Shared, make: impl FnOnce() -> Result<Operand>) -> Result<usize> {
        if let Some(&known) = self.known.get(&key) {
            return Ok(known);
        }
        let number = self.add_operand(make()?);
        self.known.insert(key, number);
        Ok(number)
    }

    fn identity(&mut self, size: usize) -> Result<usize> {
        ensure_fits("a density matrix", 16.0 * (size as f64).powi(2))?;
        self.operand(Shared::Identity(size), || Ok(Operand::constant(Tensor::identity(size))))
    }

    pub fn dimension(&self, wire: WireId) -> usize {
        self.model.wires[wire].dimension
    }

    pub fn commit(&mut self, operand: &[Meeting]) -> Result<Shape> {
        let length = self.layout.length();
        if length > self.longest {
            let cause = format!(
                "gradients, smoothing, real values and weights carry the joint state of all that later steps need, which takes {} here",
                format_bytes(16.0 * length)
            );
            return Err(Error::new(ErrorKind::TooLarge, cause).remedy(Remedy::MoreMemory));
        }
        Ok(self.layout.commit(operand))
    }

    pub fn multiply(&mut self, operand: usize, axes: &[Meeting], conjugate: bool) -> Result<()> {
        self.commit(axes).map(|shape| self.moves.push(Move::Multiply { shape, operand, conjugate }))
    }

    /// Sums over the axes that have no role, and puts the others in their order.
    pub fn settle(&mut self) -> Result<()> {
        if self.layout.is_settled() {
            return Ok(());
        }
        let one = self.identity(1)?;
        self.multiply(one, &[], false)
    }

    fn sides(&self, wire: WireId) -> Vec<Role> {
        if self.layout.is_pure { vec![Role::Row(wire)] } else { vec![Role::Row(wire), Role::Column(wire)] }
    }

    /// Gives a wire an axis, if it has none.
    fn bring_in(&mut self, wire: WireId) -> Result<()> {
        if self.layout.label(Role::Row(wire)).is_some() {
            return Ok(());
        }
        let (size, sides) = (self.dimension(wire), self.sides(wire));
        let label = self.layout.add(size, None);
        sides.into_iter().for_each(|role| self.layout.give(label, role));
        let shape = self.commit(&[(Some(label), size)])?;
        let first = || Tensor::real([size], (0..size).map(|level| f64::from(level == 0))).map(Operand::constant);
        let operand = self.operand(Shared::FirstLevel(size), first)?;
        self.moves.push(Move::Multiply { shape, operand, conjugate: false });
        Ok(())
    }

    /// Gives a role an axis of its own.
    fn separate(&mut self, role: Role) -> Result<()> {
        if !self.layout.is_shared(role) {
            return Ok(());
        }
        let (size, shared) = (self.layout.length_of(role), self.layout.take(role));
        let (own, identity) = (self.layout.add(size, shared), self.identity(size)?);
        self.layout.give(own, role);
        self.multiply(identity, &[(shared, size), (Some(own), size)], false)
    }

    /// Gives each side of these wires an axis of its own.
    pub fn spread(&mut self, wires: &[WireId]) -> Result<()> {
        for &wire in wires {
            self.bring_in(wire)?;
            self.sides(wire).into_iter().try_for_each(|role| self.separate(role))?;
        }
        Ok(())
    }

    /// Keeps only what is needed of a wire. A pure state keeps it all.
    pub fn release(&mut self, wire: WireId, need: Need) -> Result<()> {
        self.needs[wire] = need;
        let Some(row) = self.layout.label(Role::Row(wire)).filter(|_| need < Need::Everything && !self.layout.is_pure)
        else {
            return Ok(());
        };
        let (column, size) = (self.layout.take(Role::Column(wire)), self.dimension(wire));
        if need == Need::Nothing {
            self.layout.take(Role::Row(wire));
        } else {
            self.layout.give(row, Role::Column(wire));
        }
        if column == Some(row) {
            return Ok(());
        }
        let identity = self.identity(size)?;
        self.multiply(identity, &[(Some(row), size), (column, size)], false)
    }

    pub fn forget(&mut self, keys: &[Key]) {
        self.layout.forget(|role| matches!(role, Role::Digit(key, _) if keys.contains(&key)));
    }

    /// From a pure state to as much of its density matrix as is needed.
    pub fn mix(&mut self) -> Result<()> {
        if !self.layout.is_pure {
            return Ok(());
        }
        self.settle()?;
        let mut conjugate = self.layout.stored();
        self.layout.is_pure = false;
        for ((label, size), role) in conjugate.iter_mut().zip(self.layout.roles()) {
            let Role::Row(wire) = role else { unreachable!("a pure state has only rows") };
            if self.needs[wire] == Need::Everything {
                *label = Some(self.layout.add(*size, *label));
            }
            match (self.needs[wire], *label) {
                (Need::Nothing, _) | (_, None) => _ = self.layout.take(role),
                (_, Some(label)) => self.layout.give(label, Role::Column(wire)),
            }
        }
        self.commit(&conjugate).map(|shape| self.moves.push(Move::Square(shape)))
    }

    pub fn selected(&self, keys: &[Key]) -> Vec<Meeting> {
        keys.iter().flat_map(|&key| self.layout.digits(|digit| Role::Digit(key, digit))).collect()
    }

    /// Makes the fastest axes those of these variables, and then the rows and the columns of these wires. Some have passing
    /// roles, which the caller must end.
    pub fn arrange(&mut self, keys: &[Key], wires: &[WireId]) -> Result<()> {
        self.spread(wires)?;
        let (digits, mut roles) = (self.selected(keys), Vec::new());
        for (at, &(label, _)) in digits.iter().enumerate() {
            roles.push(Role::Passing(at));
            self.layout.give(label.expect("a digit has an axis"), Role::Passing(at));
            if digits[..at].iter().any(|earlier| earlier.0 == label) {
                self.separate(Role::Passing(at))?;
            }
        }
        roles.extend(wires.iter().map(|&wire| Role::Row(wire)).chain(wires.iter().map(|&wire| Role::Column(wire))));
        self.layout.move_to_the_end(&roles);
        self.settle()
    }

    pub fn end_passing_roles(&mut self) {
        self.layout.forget(|role| matches!(role, Role::Passing(_)));
    }

    /// Makes these axes the variable that an event writes, in place of any earlier one with its key.
    pub fn write(&mut self, event: &Event<'_>, labels: &[Label]) {
        self.forget(event.writes.as_slice());
        for (digit, &label) in labels.iter().enumerate() {
            event.writes.into_iter().for_each(|key| self.layout.give(label, Role::Digit(key, digit)));
        }
    }

    /// A projection measurement in the standard basis.
    pub fn measure(&mut self, wires: &[WireId]) -> Result<Vec<Label>> {
        let label = |&wire: &WireId| {
            self.bring_in(wire)?;
            self.release(wire, Need::Populations)?;
            Ok(self.layout.label(Role::Row(wire)).expect("it was just brought in"))
        };
        wires.iter().map(label).collect()
    }

    /// Takes the role `side` from each wire, and gives it to a new axis or else to that of `joined`. Returns the new axes and
    /// the old ones.
    fn renew(&mut self, wires: &[WireId], side: fn(WireId) -> Role, joined: &[Option<Label>]) -> [Vec<Meeting>; 2] {
        let mut axes = [Vec::new(), Vec::new()];
        for (at, &wire) in wires.iter().enumerate() {
            let (size, old) = (self.dimension(wire), self.layout.take(side(wire)));
            let new = joined.get(at).copied().flatten().unwrap_or_else(|| self.layout.add(size, old));
            self.layout.give(new, side(wire));
            axes[0].push((Some(new), size));
            axes[1].push((old, size));
        }
        axes
    }

    /// The same for the columns, after the rows. They join the rows where no coherence is needed.
    fn renew_columns(&mut self, wires: &[WireId], needs: &[Need]) -> [Vec<Meeting>; 2] {
        let joined = wires
            .iter()
            .zip(needs)
            .map(|(&wire, &need)| self.layout.label(Role::Row(wire)).filter(|_| need < Need::Everything));
        self.renew(wires, Role::Column, &joined.collect::<Vec<_>>())
    }

    /// Applies `count` Kraus operators for each value of the `leading` axes, which must keep a role meanwhile.
    pub fn apply(
        &mut self,
        (key, make): (Shared, &dyn Fn() -> Result<Operand>),
        leading: &[Meeting],
        count: usize,
        wires: &[WireId],
        needs: &[Need],
    ) -> Result<()> {
        let size: usize = wires.iter().map(|&wire| self.dimension(wire)).product();
        let rows = self.renew(wires, Role::Row, &[]).concat();
        if self.layout.is_pure {
            let operand = self.operand(key, make)?;
            return self.multiply(operand, &rows, false);
        }
        if size <= LARGEST_PAIRED {
            let Shared::OfAStep(step, number) = key else { unreachable!("Kraus operators are a step's") };
            let operand = self
                .operand(Shared::OfAStep(step, !number), || make()?.paired([count, size * size], [size * size, 1]))?;
            let columns = self.renew_columns(wires, needs).concat();
            return self.multiply(operand, &[leading, &rows, &columns].concat(), false);
        }
        let (operand, which) = (self.operand(key, make)?, self.layout.add(count, None));
        self.layout.give(which, Role::Passing(0));
        self.multiply(operand, &[leading, &[(Some(which), count)], &rows].concat(), false)?;
        self.end_passing_roles();
        let columns = self.renew_columns(wires, needs).concat();
        self.multiply(operand, &[leading, &[(Some(which), count)], &columns].concat(), true)
    }

    /// On wires that have no axes. The operand is `[leading…, M]` for a pure state, and else `[leading…, M, M]`.
    pub fn prepare(&mut self, operand: usize, leading: &[Meeting], wires: &[WireId], needs: &[Need]) -> Result<()> {
        let [rows, _] = self.renew(wires, Role::Row, &[]);
        let [columns, _] = if self.layout.is_pure { Default::default() } else { self.renew_columns(wires, needs) };
        self.multiply(operand, &[leading, &rows, &columns].concat(), false)
    }

    /// The moves that `make` would add, which leave this state as it is.
    pub fn aside(&mut self, make: impl FnOnce(&mut Self) -> Result<()>) -> Result<Vec<Move>> {
        let kept = (self.layout.clone(), self.needs.clone(), std::mem::take(&mut self.moves));
        make(self)?;
        (self.layout, self.needs) = (kept.0, kept.1);
        Ok(std::mem::replace(&mut self.moves, kept.2))
    }

    /// For each term, its weight and the moves that multiply by it from the left. Its wires must be spread.
    pub fn terms_of(&mut self, observable: &Sum) -> Result<Vec<(C64, Vec<Move>)>> {
        let factor = |state: &mut Self, Local { modes, matrix }: &Local| {
            let wires: Vec<WireId> = modes.iter().map(|mode| mode.wire).collect();
            let (tensor, axes) = if matrix.is_diagonal() {
                let axes =
                    modes.iter().map(|mode| (state.layout.label(Role::Row(mode.wire)), mode.dimension)).collect();
                (Tensor::new([matrix.shape()[0]], matrix.diagonals())?, axes)
            } else {
                (matrix.to_dense()?, state.renew(&wires, Role::Row, &[]).concat())
            };
            let operand = state.add_operand(Operand::constant(tensor));
            state.multiply(operand, &axes, false)
        };
        let mut terms = Vec::new();
        for term in &observable.terms {
            terms.push((
                term.weight,
                self.aside(|state| term.locals.iter().try_for_each(|local| factor(state, local)))?,
            ));
        }
        Ok(terms)
    }
}
