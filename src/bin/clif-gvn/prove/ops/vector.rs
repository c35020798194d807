//! Operations that take no notice of lanes, or that move data between them.

use super::Operation;
use super::integer::saturate;
use crate::prove::term::{FloatOp, Op, Term};
use cranelift_codegen::ir::{InstructionData, Opcode};

impl Operation<'_> {
    pub(super) fn across_lanes(&self) -> Option<Term> {
        let (t, args, opcode) = (self.t, self.args, self.opcode());
        let (&x, y) = (args.first()?, *args.get(1).unwrap_or(&args[0]));
        let lanes = |vector| t.pieces(vector, self.from.lane_bits());
        let both = || [lanes(x), lanes(y)].concat();
        let each = |lanes: &[Term], change: &dyn Fn(Term) -> Term| -> Vec<Term> {
            lanes.iter().copied().map(change).collect()
        };
        let (width, count) = (self.to.lane_bits(), self.to.lane_count() as usize);
        let narrow = |from, to| each(&both(), &|lane| saturate(t, lane, from, to, width));
        let widen = |is_signed, first: usize| {
            each(&lanes(x)[first..][..count], &|lane| {
                t.extend(is_signed, lane, width)
            })
        };
        let convert = |lane| t.build(Op::Float(FloatOp::Convert), width, &[lane]);
        let nonzero = || each(&lanes(x), &|lane| t.is_nonzero(lane));
        let look_up = |index: Term| {
            let table = lanes(x).into_iter().zip(0..);
            table.fold(t.like(index, 0), |other, (lane, at)| {
                t.ite(t.eq(index, t.like(index, at)), lane, other)
            })
        };
        let parts = match (opcode, self.data) {
            (Opcode::Band, _) => vec![t.and(x, y)],
            (Opcode::Bor, _) => vec![t.or(x, y)],
            (Opcode::Bxor, _) => vec![t.xor(x, y)],
            (Opcode::Bnot, _) => vec![t.not(x)],
            (Opcode::Bitselect, _) => vec![t.or(t.and(x, y), t.and(t.not(x), args[2]))],
            (Opcode::Select | Opcode::SelectSpectreGuard, _) => {
                vec![t.ite(t.is_nonzero(x), y, args[2])]
            }
            (Opcode::Iconcat, _) => vec![x, y],
            (Opcode::Splat, _) => vec![x; count],
            (Opcode::ScalarToVector, _) => vec![x],
            (Opcode::Extractlane, InstructionData::BinaryImm8 { imm, .. }) => {
                vec![*lanes(x).get(usize::from(imm))?]
            }
            (Opcode::Insertlane, InstructionData::TernaryImm8 { imm, .. }) => {
                let mut lanes = lanes(x);
                *lanes.get_mut(usize::from(imm))? = y;
                lanes
            }
            (_, InstructionData::Shuffle { imm, .. }) => {
                let (both, mask) = (both(), self.dfg.immediates[imm].iter());
                let chosen = mask.map(|&index| both.get(usize::from(index)).copied());
                chosen.collect::<Option<_>>()?
            }
            (Opcode::Swizzle, _) => each(&lanes(y), &look_up),
            (Opcode::X86Pshufb, _) => each(&lanes(y), &|index| {
                look_up(t.and(index, t.like(index, 0x8f)))
            }),
            (Opcode::VanyTrue, _) => vec![t.any(&nonzero())],
            (Opcode::VallTrue, _) => vec![t.all(&nonzero())],
            (Opcode::VhighBits, _) => each(&lanes(x), &|lane| t.sign(lane)),
            (Opcode::Snarrow, _) => narrow(true, true),
            (Opcode::Unarrow, _) => narrow(true, false),
            (Opcode::Uunarrow, _) => narrow(false, false),
            (Opcode::SwidenLow, _) => widen(true, 0),
            (Opcode::SwidenHigh, _) => widen(true, count),
            (Opcode::UwidenLow, _) => widen(false, 0),
            (Opcode::UwidenHigh, _) => widen(false, count),
            (Opcode::IaddPairwise, _) => both().chunks(2).map(|pair| t.sum(pair)).collect(),
            (Opcode::X86Pmaddubsw, _) => {
                let product = |(x, y)| t.mul(t.extend(true, x, 32), t.extend(false, y, 32));
                let products: Vec<Term> = lanes(x).into_iter().zip(lanes(y)).map(product).collect();
                let sum = |pair| saturate(t, t.sum(pair), true, true, width);
                products.chunks(2).map(sum).collect()
            }
            (Opcode::Fvdemote, _) => each(&lanes(x), &convert),
            (Opcode::FvpromoteLow, _) => each(&lanes(x)[..count], &convert),
            _ => return None,
        };
        // Whatever the parts do not fill is zero.
        Some(t.resize(t.concat(&parts), self.to.bits()))
    }
}
