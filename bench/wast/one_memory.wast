;; Checks that look implied by an earlier check, or by the declared minimum, and
;; are not. Each is tried on the last index that fits and the first that does
;; not, before and after the memory grows.

(module
  (memory 1 4)
  (func $grow (export "grow") (result i32) (memory.grow (i32.const 1)))
  (func (export "peek") (param $i i32) (result i32) (i32.load8_u (local.get $i)))

  (func (export "rising") (param $i i32) (result i32)
    (i32.add (i32.load (local.get $i)) (i32.load offset=4 (local.get $i))))
  (func (export "falling") (param $i i32) (result i32)
    (i32.add (i32.load offset=4 (local.get $i)) (i32.load (local.get $i))))
  (func (export "widening") (param $i i32) (result i64)
    (i64.add (i64.load8_u (local.get $i))
      (i64.add (i64.load32_u (local.get $i)) (i64.load (local.get $i)))))

  ;; The first store must happen even though the second traps.
  (func (export "store_pair") (param $i i32) (param $x i32)
    (i32.store8 (local.get $i) (local.get $x))
    (i32.store8 offset=1 (local.get $i) (local.get $x)))

  ;; Offset plus size is the minimum, then one more.
  (func (export "at_minimum") (param $i i32) (result i32)
    (i32.add (i32.load (local.get $i)) (i32.load offset=65532 (local.get $i))))
  (func (export "past_minimum") (param $i i32) (result i32)
    (i32.add (i32.load offset=65532 (local.get $i)) (i32.load offset=65533 (local.get $i))))
  (func (export "constant_past_minimum") (result i32) (i32.load (i32.const 65533)))

  ;; Every index is below the minimum, but not every byte is.
  (func (export "masked") (param $i i32) (result i32)
    (i32.load (i32.and (local.get $i) (i32.const 0xffff))))
  (func (export "masked_byte") (param $i i32) (result i32)
    (i32.load8_u offset=1 (i32.and (local.get $i) (i32.const 0xffff))))
  (func (export "compared") (param $i i32) (result i32)
    (if (result i32) (i32.le_u (local.get $i) (i32.const 65533))
      (then (i32.load (local.get $i)))
      (else (i32.const -1))))
  (func (export "compared_signed") (param $i i32) (result i32)
    (if (result i32) (i32.lt_s (local.get $i) (i32.const 100))
      (then (i32.load (local.get $i)))
      (else (i32.const -1))))

  ;; Index arithmetic wraps at 32 bits.
  (func (export "wraps_down") (param $i i32) (result i32)
    (i32.add (i32.load (local.get $i)) (i32.load (i32.sub (local.get $i) (i32.const 4)))))
  (func (export "wraps_up") (param $i i32) (result i32)
    (i32.add (i32.load (i32.add (local.get $i) (i32.const 4))) (i32.load (local.get $i))))

  (func (export "one_path_checks") (param $i i32) (param $check i32) (result i32)
    (if (local.get $check) (then (drop (i32.load offset=8 (local.get $i)))))
    (i32.load (local.get $i)))
  (func (export "unused_load") (param $i i32) (drop (i32.load (local.get $i))))

  (func (export "fill") (param $i i32) (param $end i32)
    (drop (i32.load8_u (local.get $i)))
    (loop $next
      (i32.store8 (local.get $i) (i32.const 7))
      (local.set $i (i32.add (local.get $i) (i32.const 1)))
      (br_if $next (i32.lt_u (local.get $i) (local.get $end)))))

  ;; The bound from before the call is too small for the second load.
  (func (export "across_grow") (param $i i32) (result i32)
    (drop (i32.load (local.get $i)))
    (drop (call $grow))
    (i32.add (i32.load (local.get $i)) (i32.load offset=65536 (local.get $i))))
  (func (export "size_change") (result i32)
    (local $before i32)
    (local.set $before (memory.size))
    (drop (memory.grow (i32.const 1)))
    (i32.sub (memory.size) (local.get $before))))

;; One page.
(assert_return (invoke "rising" (i32.const 65528)) (i32.const 0))
(assert_trap (invoke "rising" (i32.const 65529)) "out of bounds")
(assert_trap (invoke "rising" (i32.const -4)) "out of bounds")
(assert_return (invoke "falling" (i32.const 65528)) (i32.const 0))
(assert_trap (invoke "falling" (i32.const 65529)) "out of bounds")
(assert_return (invoke "widening" (i32.const 65528)) (i64.const 0))
(assert_trap (invoke "widening" (i32.const 65529)) "out of bounds")
(assert_trap (invoke "widening" (i32.const 65535)) "out of bounds")
(assert_return (invoke "at_minimum" (i32.const 0)) (i32.const 0))
(assert_trap (invoke "at_minimum" (i32.const 1)) "out of bounds")
(assert_trap (invoke "past_minimum" (i32.const 0)) "out of bounds")
(assert_trap (invoke "constant_past_minimum") "out of bounds")
(assert_return (invoke "masked" (i32.const 0x1fffc)) (i32.const 0))
(assert_trap (invoke "masked" (i32.const 0x1fffd)) "out of bounds")
(assert_return (invoke "masked_byte" (i32.const 0xfffe)) (i32.const 0))
(assert_trap (invoke "masked_byte" (i32.const 0xffff)) "out of bounds")
(assert_return (invoke "compared" (i32.const 65532)) (i32.const 0))
(assert_trap (invoke "compared" (i32.const 65533)) "out of bounds")
(assert_return (invoke "compared" (i32.const 65534)) (i32.const -1))
(assert_return (invoke "compared_signed" (i32.const 99)) (i32.const 0))
(assert_trap (invoke "compared_signed" (i32.const -1)) "out of bounds")
(assert_return (invoke "wraps_down" (i32.const 4)) (i32.const 0))
(assert_trap (invoke "wraps_down" (i32.const 3)) "out of bounds")
(assert_return (invoke "wraps_up" (i32.const 65528)) (i32.const 0))
(assert_trap (invoke "wraps_up" (i32.const -4)) "out of bounds")
(assert_return (invoke "one_path_checks" (i32.const 65532) (i32.const 0)) (i32.const 0))
(assert_trap (invoke "one_path_checks" (i32.const 65532) (i32.const 1)) "out of bounds")
(assert_trap (invoke "one_path_checks" (i32.const 65533) (i32.const 0)) "out of bounds")
(assert_trap (invoke "unused_load" (i32.const 65533)) "out of bounds")
(assert_trap (invoke "fill" (i32.const 65530) (i32.const 65537)) "out of bounds")
(assert_return (invoke "peek" (i32.const 65535)) (i32.const 7))
(assert_trap (invoke "store_pair" (i32.const 65535) (i32.const 9)) "out of bounds")
(assert_return (invoke "peek" (i32.const 65535)) (i32.const 9))

;; Two pages.
(assert_return (invoke "grow") (i32.const 1))
(assert_return (invoke "constant_past_minimum") (i32.const 0x090707))
(assert_return (invoke "masked" (i32.const 0xffff)) (i32.const 9))
(assert_return (invoke "masked_byte" (i32.const 0xffff)) (i32.const 0))
(assert_return (invoke "rising" (i32.const 131064)) (i32.const 0))
(assert_trap (invoke "rising" (i32.const 131065)) "out of bounds")
(assert_trap (invoke "falling" (i32.const 131065)) "out of bounds")
(assert_trap (invoke "widening" (i32.const 131065)) "out of bounds")
(assert_return (invoke "at_minimum" (i32.const 65536)) (i32.const 0))
(assert_trap (invoke "at_minimum" (i32.const 65537)) "out of bounds")
(assert_return (invoke "past_minimum" (i32.const 65535)) (i32.const 0))
(assert_trap (invoke "past_minimum" (i32.const 65536)) "out of bounds")
(assert_trap (invoke "wraps_up" (i32.const -4)) "out of bounds")
(assert_trap (invoke "store_pair" (i32.const 131071) (i32.const 5)) "out of bounds")
(assert_return (invoke "peek" (i32.const 131071)) (i32.const 5))

;; Three pages, four pages, and then growth that fails.
(assert_return (invoke "across_grow" (i32.const 131068)) (i32.const 0x05000000))
(assert_return (invoke "size_change") (i32.const 1))
(assert_return (invoke "size_change") (i32.const 0))
(assert_return (invoke "across_grow" (i32.const 196604)) (i32.const 0))
(assert_trap (invoke "across_grow" (i32.const 196605)) "out of bounds")

;; With 64-bit indices, index plus offset can overflow.
(module
  (memory i64 1)
  (func (export "grow") (result i64) (memory.grow (i64.const 1)))
  (func (export "rising") (param $i i64) (result i32)
    (i32.add (i32.load (local.get $i)) (i32.load offset=65533 (local.get $i))))
  (func (export "falling") (param $i i64) (result i32)
    (i32.add (i32.load offset=65533 (local.get $i)) (i32.load (local.get $i))))
  (func (export "wraps_up") (param $i i64) (result i32)
    (i32.add (i32.load (i64.add (local.get $i) (i64.const 8))) (i32.load (local.get $i))))
  (func (export "wraps_down") (param $i i64) (result i32)
    (i32.add (i32.load (local.get $i)) (i32.load (i64.sub (local.get $i) (i64.const 8))))))

(assert_trap (invoke "rising" (i64.const 0)) "out of bounds")
(assert_trap (invoke "falling" (i64.const -65533)) "out of bounds")
(assert_return (invoke "wraps_up" (i64.const 65524)) (i32.const 0))
(assert_trap (invoke "wraps_up" (i64.const -8)) "out of bounds")
(assert_return (invoke "wraps_down" (i64.const 8)) (i32.const 0))
(assert_trap (invoke "wraps_down" (i64.const 7)) "out of bounds")
(assert_return (invoke "grow") (i64.const 1))
(assert_return (invoke "rising" (i64.const 65535)) (i32.const 0))
(assert_trap (invoke "rising" (i64.const 65536)) "out of bounds")
(assert_trap (invoke "falling" (i64.const -65533)) "out of bounds")
(assert_trap (invoke "wraps_up" (i64.const -8)) "out of bounds")

;; With one-byte pages the minimum is 10 bytes, and not 10 times 64 KiB.
(module
  (memory 10 (pagesize 1))
  (func (export "grow") (result i32) (memory.grow (i32.const 1)))
  (func (export "masked") (param $i i32) (result i32)
    (i32.load (i32.and (local.get $i) (i32.const 7)))))

(assert_return (invoke "masked" (i32.const 6)) (i32.const 0))
(assert_trap (invoke "masked" (i32.const 7)) "out of bounds")
(assert_return (invoke "grow") (i32.const 10))
(assert_return (invoke "masked" (i32.const 7)) (i32.const 0))
