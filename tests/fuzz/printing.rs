//! What `clif-gvn opt` prints reads back as the same function.

#[path = "../../src/bin/clif-gvn/print.rs"]
mod print;

use crate::fuzzer::case::Case;
use crate::fuzzer::check::optimize;
use clif_gvn::Gvn;

#[test]
fn printed_functions_parse_back_the_same() {
    let mut gvn = Gvn::default();
    for seed in 0..400 {
        let mut case = Case::new(seed);
        case.options.verify = false;
        let optimized = optimize(&case, &mut gvn).unwrap();
        for func in [&case.func, &optimized] {
            let text = print::clif(func);
            if let Err(difference) = print::check_round_trip(func, &text) {
                panic!("seed {seed}: {difference}\n{text}");
            }
        }
    }
}
