;; Inlining brings the checks of a module with a small memory into a function of
;; a module with a large one, and the other way round. The larger minimum must
;; not remove a check on the smaller memory.

(component definition $C
  (core module $Small
    (memory 1)
    (func (export "at_two_pages") (result i32) (i32.load (i32.const 131072)))
    (func (export "rising") (param $i i32) (result i32)
      (i32.add (i32.load (local.get $i)) (i32.load offset=65536 (local.get $i)))))
  (core module $Large
    (import "small" "at_two_pages" (func $at_two_pages (result i32)))
    (import "small" "rising" (func $rising (param i32) (result i32)))
    (memory 4)
    (data (i32.const 131072) "\07")
    (func $own (export "own") (result i32) (i32.load (i32.const 131072)))
    (func (export "constant") (result i32) (i32.add (call $own) (call $at_two_pages)))
    (func (export "rising") (param $i i32) (result i32)
      (i32.add (i32.load offset=65536 (local.get $i)) (call $rising (local.get $i)))))
  (core module $Empty
    (import "large" "own" (func $own (result i32)))
    (memory 0)
    (func (export "own") (result i32) (call $own))
    (func (export "after") (result i32) (i32.add (call $own) (i32.load (i32.const 0)))))
  (core instance $small (instantiate $Small))
  (core instance $large (instantiate $Large (with "small" (instance $small))))
  (core instance $empty (instantiate $Empty (with "large" (instance $large))))
  (func (export "own") (result u32) (canon lift (core func $empty "own")))
  (func (export "after") (result u32) (canon lift (core func $empty "after")))
  (func (export "constant") (result u32) (canon lift (core func $large "constant")))
  (func (export "rising") (param "i" u32) (result u32) (canon lift (core func $large "rising"))))

;; An instance cannot be entered again after a trap.
(component instance $a $C)
(assert_return (invoke "own") (u32.const 7))
(assert_trap (invoke "after") "out of bounds memory access")
(component instance $b $C)
(assert_trap (invoke "constant") "out of bounds memory access")
(component instance $c $C)
(assert_trap (invoke "rising" (u32.const 0)) "out of bounds memory access")
