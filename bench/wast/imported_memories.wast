;; An imported memory counts towards the promise, by the minimum that the
;; importer declares. Another instance may grow it.

(module $owner
  (memory (export "memory") 1 8)
  (func (export "grow") (result i32) (memory.grow (i32.const 1))))
(register "owner" $owner)

;; The imported memory is smaller than the defined one.
(module $mixed
  (import "owner" "memory" (memory $imported 1))
  (import "owner" "grow" (func $grow (result i32)))
  (memory $defined 4)

  (func (export "masked") (param $i i32) (result i32)
    (i32.load $imported (i32.and (local.get $i) (i32.const 0x2ffff))))
  (func (export "constant") (result i32) (i32.load $imported (i32.const 65533)))
  (func (export "both") (param $i i32) (result i32)
    (i32.add (i32.load $defined (local.get $i)) (i32.load $imported (local.get $i))))
  (func (export "across_grow") (param $i i32) (result i32)
    (drop (i32.load $imported (local.get $i)))
    (drop (call $grow))
    (i32.load $imported offset=65536 (local.get $i))))

;; One memory under two names, one of them declared as possibly empty.
(module $twice
  (import "owner" "memory" (memory $a 0))
  (import "owner" "memory" (memory $b 1))

  (func (export "at_minimum") (param $i i32) (result i32)
    (i32.add (i32.load $a (local.get $i)) (i32.load $b offset=65532 (local.get $i))))
  (func (export "store_then_load") (param $i i32) (result i32)
    (i32.store $a (local.get $i) (i32.const 1))
    (i32.store $b (local.get $i) (i32.const 0))
    (i32.load $a (local.get $i)))
  (func (export "grow_other_name") (param $i i32) (result i32)
    (drop (i32.load $a (local.get $i)))
    (drop (memory.grow $b (i32.const 1)))
    (i32.load $a offset=65536 (local.get $i))))

;; One page.
(assert_return (invoke $mixed "masked" (i32.const 65532)) (i32.const 0))
(assert_trap (invoke $mixed "masked" (i32.const 65533)) "out of bounds")
(assert_trap (invoke $mixed "constant") "out of bounds")
(assert_return (invoke $mixed "both" (i32.const 65532)) (i32.const 0))
(assert_trap (invoke $mixed "both" (i32.const 65533)) "out of bounds")
(assert_return (invoke $twice "at_minimum" (i32.const 0)) (i32.const 0))
(assert_trap (invoke $twice "at_minimum" (i32.const 1)) "out of bounds")
(assert_return (invoke $twice "store_then_load" (i32.const 65532)) (i32.const 0))

;; Two pages.
(assert_return (invoke $owner "grow") (i32.const 1))
(assert_return (invoke $mixed "constant") (i32.const 0))
(assert_trap (invoke $mixed "masked" (i32.const 0x20000)) "out of bounds")
(assert_return (invoke $mixed "both" (i32.const 131068)) (i32.const 0))
(assert_trap (invoke $mixed "both" (i32.const 131069)) "out of bounds")
(assert_return (invoke $twice "at_minimum" (i32.const 65536)) (i32.const 0))
(assert_trap (invoke $twice "at_minimum" (i32.const 65537)) "out of bounds")

;; Three pages, then four.
(assert_return (invoke $mixed "across_grow" (i32.const 131068)) (i32.const 0))
(assert_return (invoke $twice "grow_other_name" (i32.const 196604)) (i32.const 0))
(assert_trap (invoke $mixed "across_grow" (i32.const 262141)) "out of bounds")

;; Linking is what keeps the promise true.
(assert_unlinkable
  (module (import "owner" "memory" (memory 5)))
  "incompatible import type")

;; A shared memory keeps its length outside the instance.
(module
  (import "spectest" "shared_memory" (memory $shared 1 2 shared))
  (memory $defined 4)
  (func (export "masked") (param $i i32) (result i32)
    (i32.load $shared (i32.and (local.get $i) (i32.const 0x1ffff))))
  (func (export "atomic") (param $i i32) (result i32)
    (i32.add
      (i32.load $shared (local.get $i))
      (i32.atomic.load $shared offset=4 (local.get $i)))))

(assert_return (invoke "masked" (i32.const 65532)) (i32.const 0))
(assert_trap (invoke "masked" (i32.const 65533)) "out of bounds")
(assert_return (invoke "atomic" (i32.const 65528)) (i32.const 0))
(assert_trap (invoke "atomic" (i32.const 65532)) "out of bounds")
