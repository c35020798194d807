;; Wasmtime marks the loads of an object's kind, type and length, and of an
;; immutable global, `readonly`. Here they are read just after they are written,
;; and on both sides of collections that move objects and reuse their memory.

(module
  (type $bytes (array (mut i8)))
  (type $shape (sub (struct (field i32))))
  (type $square (sub $shape (struct (field i32) (field i32))))
  (type $node (struct (field $value i32) (field $next (mut (ref null $node)))))
  (type $pair (struct (field (ref $shape)) (field (ref $shape))))

  ;; The start-up function sets each of these, and reads it for the next.
  (global $first (ref $shape) (struct.new $shape (i32.const 5)))
  (global $second (ref $pair) (struct.new $pair (global.get $first) (global.get $first)))
  (global $third (ref $pair) (struct.new $pair (global.get $first) (struct.new $shape (i32.const 6))))
  (table $shapes 100 (ref null $shape))
  (elem (table $shapes) (i32.const 99) (ref null $shape) (global.get $first))

  (func (export "globals") (result i32)
    (call $garbage)
    (i32.add
      (i32.add
        (struct.get $shape 0 (struct.get $pair 1 (global.get $second)))
        (struct.get $shape 0 (struct.get $pair 1 (global.get $third))))
      (struct.get $shape 0 (table.get $shapes (i32.const 99)))))

  (func $garbage (local $left i32)
    (local.set $left (i32.const 64))
    (loop $next
      (drop (array.new_default $bytes (i32.const 4000)))
      (br_if $next (local.tee $left (i32.sub (local.get $left) (i32.const 1))))))

  ;; Arrays of different lengths come to have the same address.
  (func (export "lengths") (param $n i32) (result i32) (local $array (ref null $bytes)) (local $sum i32)
    (loop $next
      (local.set $array (array.new $bytes (i32.const 1) (local.get $n)))
      (local.set $sum (i32.add (local.get $sum) (array.len (local.get $array))))
      (call $garbage)
      (local.set $sum (i32.add (local.get $sum) (array.len (local.get $array))))
      (local.set $sum (i32.add (local.get $sum)
        (array.get_u $bytes (local.get $array) (i32.sub (local.get $n) (i32.const 1)))))
      (br_if $next (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))
    (local.get $sum))

  ;; So do objects of different types.
  (func (export "casts") (param $n i32) (result i32) (local $any anyref) (local $sum i32)
    (loop $next
      (local.set $any
        (if (result anyref) (i32.and (local.get $n) (i32.const 1))
          (then (struct.new $square (i32.const 0) (i32.const 100)))
          (else (array.new_default $bytes (i32.const 4)))))
      (local.set $sum (i32.add (local.get $sum) (ref.test (ref $shape) (local.get $any))))
      (call $garbage)
      (if (ref.test (ref struct) (local.get $any)) (then
        (local.set $sum (i32.add (local.get $sum)
          (struct.get $square 1 (ref.cast (ref $square) (local.get $any)))))))
      (br_if $next (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))
    (local.get $sum))

  ;; Reading a reference sets a bit beside the object's kind, which a collection clears.
  (func (export "list") (param $n i32) (result i32) (local $at (ref null $node)) (local $sum i32)
    (loop $grow
      (local.set $at (struct.new $node (local.get $n) (local.get $at)))
      (br_if $grow (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))
    (loop $walk
      (local.set $sum (i32.add (local.get $sum)
        (ref.test (ref struct) (struct.get $node $next (local.get $at)))))
      (call $garbage)
      (local.set $sum (i32.add (local.get $sum) (struct.get $node $value (local.get $at))))
      (struct.get $node $next (local.get $at))
      (struct.set $node $next (local.get $at) (ref.null $node))
      (local.set $at)
      (call $garbage)
      (br_if $walk (i32.eqz (ref.is_null (local.get $at)))))
    (local.get $sum)))

(assert_return (invoke "globals") (i32.const 16))
(assert_return (invoke "lengths" (i32.const 20)) (i32.const 440))
(assert_return (invoke "casts" (i32.const 20)) (i32.const 1010))
(assert_return (invoke "list" (i32.const 20)) (i32.const 229))
(assert_return (invoke "globals") (i32.const 16))
