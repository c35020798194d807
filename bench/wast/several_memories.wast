;; One alias region holds the lengths of all memories. The promise must be the
;; smallest minimum, and a check against one memory says nothing of another.

(module
  (memory $first 4)
  (memory $small 1)
  (memory $last 4)
  (func (export "grow_small") (result i32) (memory.grow $small (i32.const 1)))
  (func (export "grow_first") (result i32) (memory.grow $first (i32.const 1)))

  ;; Within the minimum of the large memories only.
  (func (export "masked") (param $i i32) (result i32)
    (i32.load $small (i32.and (local.get $i) (i32.const 0x2ffff))))
  (func (export "constant") (result i32) (i32.load $small (i32.const 65533)))

  (func (export "copy") (param $i i32)
    (i32.store $small (local.get $i) (i32.load $first (local.get $i))))
  (func (export "first_then_last") (param $i i32) (result i32)
    (i32.add (i32.load $first offset=8 (local.get $i)) (i32.load $last (local.get $i)))))

(assert_return (invoke "masked" (i32.const 65532)) (i32.const 0))
(assert_trap (invoke "masked" (i32.const 65533)) "out of bounds")
(assert_trap (invoke "masked" (i32.const 0x20000)) "out of bounds")
(assert_trap (invoke "constant") "out of bounds")
(assert_return (invoke "copy" (i32.const 65532)))
(assert_trap (invoke "copy" (i32.const 65533)) "out of bounds")

(assert_return (invoke "grow_first") (i32.const 4))
(assert_trap (invoke "constant") "out of bounds")
(assert_return (invoke "first_then_last" (i32.const 262140)) (i32.const 0))
(assert_trap (invoke "first_then_last" (i32.const 262141)) "out of bounds")

(assert_return (invoke "grow_small") (i32.const 1))
(assert_return (invoke "constant") (i32.const 0))
(assert_trap (invoke "masked" (i32.const 0x20000)) "out of bounds")
(assert_return (invoke "copy" (i32.const 131068)))
(assert_trap (invoke "copy" (i32.const 131069)) "out of bounds")

;; An empty memory leaves nothing to promise, whatever was compiled before.
(module
  (memory $large 4)
  (memory $empty 0)
  (func (export "grow") (result i32) (memory.grow $empty (i32.const 1)))
  (func (export "first_byte") (result i32) (i32.load8_u $empty (i32.const 0)))
  (func (export "masked") (param $i i32) (result i32)
    (i32.add
      (i32.load $large (local.get $i))
      (i32.load $empty (i32.and (local.get $i) (i32.const 0xff))))))

(assert_trap (invoke "first_byte") "out of bounds")
(assert_trap (invoke "masked" (i32.const 0)) "out of bounds")
(assert_return (invoke "grow") (i32.const 0))
(assert_return (invoke "first_byte") (i32.const 0))
(assert_return (invoke "masked" (i32.const 262140)) (i32.const 0))
(assert_trap (invoke "masked" (i32.const 262141)) "out of bounds")

;; The GC heap starts smaller than this memory. Its length is in another region.
(module
  (type $bytes (array (mut i8)))
  (memory 64)
  (func (export "element") (param $length i32) (param $i i32) (result i32)
    (i32.add
      (i32.load (local.get $i))
      (array.get_u $bytes (array.new $bytes (i32.const 3) (local.get $length)) (local.get $i)))))

(assert_return (invoke "element" (i32.const 8) (i32.const 7)) (i32.const 3))
(assert_trap (invoke "element" (i32.const 8) (i32.const 8)) "out of bounds")
(assert_return (invoke "element" (i32.const 300000) (i32.const 299999)) (i32.const 3))
