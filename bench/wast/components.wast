;; Calls between components, through Wasmtime's adapters and trampolines.

;; A string is copied from one memory to another, and changes its encoding.
(component
  (component $Callee
    (core module $M
      (memory (export "memory") 1)
      (global $next (mut i32) (i32.const 64))
      (func (export "realloc") (param $old i32) (param i32) (param i32) (param $size i32) (result i32)
        (if (local.get $old) (then (return (local.get $old))))
        (global.get $next)
        (global.set $next (i32.add (global.get $next) (i32.shl (local.get $size) (i32.const 1)))))
      (func (export "sum") (param $at i32) (param $left i32) (result i32) (local $sum i32)
        (loop $next
          (if (local.get $left) (then
            (local.set $left (i32.sub (local.get $left) (i32.const 1)))
            (local.set $sum (i32.add (local.get $sum)
              (i32.load16_u (i32.add (local.get $at) (i32.shl (local.get $left) (i32.const 1))))))
            (br $next))))
        (local.get $sum)))
    (core instance $m (instantiate $M))
    (func (export "sum") (param "text" string) (result u32)
      (canon lift (core func $m "sum") string-encoding=utf16
        (memory (core memory $m "memory")) (realloc (core func $m "realloc")))))
  (component $Caller
    (import "sum" (func $sum (param "text" string) (result u32)))
    (core module $Memory (memory (export "memory") 2) (data (i32.const 131067) "abc\c3\a9"))
    (core instance $memory (instantiate $Memory))
    (core func $lowered (canon lower (func $sum) (memory (core memory $memory "memory"))))
    (core module $M
      (import "" "sum" (func $sum (param i32 i32) (result i32)))
      (func (export "twice") (param $length i32) (result i32)
        (i32.add
          (call $sum (i32.const 131067) (local.get $length))
          (call $sum (i32.const 131067) (local.get $length)))))
    (core instance $m (instantiate $M (with "" (instance (export "sum" (func $lowered))))))
    (func (export "twice") (param "length" u32) (result u32) (canon lift (core func $m "twice"))))
  (instance $callee (instantiate $Callee))
  (instance $caller (instantiate $Caller (with "sum" (func $callee "sum"))))
  (export "twice" (func $caller "twice")))

(assert_return (invoke "twice" (u32.const 0)) (u32.const 0))
(assert_return (invoke "twice" (u32.const 3)) (u32.const 588))
(assert_return (invoke "twice" (u32.const 5)) (u32.const 1054))
(assert_trap (invoke "twice" (u32.const 6)) "string content out-of-bounds")

;; One component drops another's resources, which runs that one's destructor.
(component
  (component $Owner
    (core module $Count
      (global $dropped (mut i32) (i32.const 0))
      (func (export "drop") (param $rep i32)
        (global.set $dropped (i32.add (global.get $dropped) (local.get $rep))))
      (func (export "dropped") (result i32) (global.get $dropped)))
    (core instance $count (instantiate $Count))
    (type $private (resource (rep i32) (dtor (core func $count "drop"))))
    (export $r "r" (type $private))
    (core func $new (canon resource.new $private))
    (core module $M
      (import "" "new" (func $new (param i32) (result i32)))
      (func (export "make") (param i32) (result i32) (call $new (local.get 0))))
    (core instance $m (instantiate $M (with "" (instance (export "new" (func $new))))))
    (func (export "make") (param "rep" u32) (result (own $r)) (canon lift (core func $m "make")))
    (func (export "dropped") (result u32) (canon lift (core func $count "dropped"))))
  (component $User
    (import "owner" (instance $owner
      (export "r" (type $r (sub resource)))
      (export "make" (func (param "rep" u32) (result (own $r))))
      (export "dropped" (func (result u32)))))
    (alias export $owner "r" (type $r))
    (core func $make (canon lower (func $owner "make")))
    (core func $dropped (canon lower (func $owner "dropped")))
    (core func $drop (canon resource.drop $r))
    (core module $M
      (import "" "make" (func $make (param i32) (result i32)))
      (import "" "dropped" (func $dropped (result i32)))
      (import "" "drop" (func $drop (param i32)))
      (func (export "churn") (param $n i32) (result i32) (local $before i32)
        (local.set $before (call $dropped))
        (loop $next
          (call $drop (call $make (local.get $n)))
          (br_if $next (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))
        (i32.sub (call $dropped) (local.get $before)))
      (func (export "drop-twice") (local $handle i32)
        (call $drop (local.tee $handle (call $make (i32.const 1))))
        (call $drop (local.get $handle))))
    (core instance $m (instantiate $M (with "" (instance
      (export "make" (func $make)) (export "dropped" (func $dropped)) (export "drop" (func $drop))))))
    (func (export "churn") (param "n" u32) (result u32) (canon lift (core func $m "churn")))
    (func (export "drop-twice") (canon lift (core func $m "drop-twice"))))
  (instance $owner (instantiate $Owner))
  (instance $user (instantiate $User (with "owner" (instance $owner))))
  (export "churn" (func $user "churn"))
  (export "drop-twice" (func $user "drop-twice")))

(assert_return (invoke "churn" (u32.const 1)) (u32.const 1))
(assert_return (invoke "churn" (u32.const 10)) (u32.const 55))
(assert_trap (invoke "drop-twice") "unknown handle index")

;; A component may not call out from its `realloc`. The adapter clears a flag around that call.
(component
  (component $Third
    (core module $M (func (export "f")))
    (core instance $m (instantiate $M))
    (func (export "f") (canon lift (core func $m "f"))))
  (component $Callee
    (import "f" (func $f))
    (core func $lowered (canon lower (func $f)))
    (core module $M
      (import "" "f" (func $f))
      (memory (export "memory") 1)
      (func (export "realloc") (param i32 i32 i32) (param $size i32) (result i32)
        (if (i32.gt_u (local.get $size) (i32.const 4)) (then (call $f)))
        (i32.const 8))
      (func (export "length") (param i32 i32) (result i32) (call $f) (local.get 1)))
    (core instance $m (instantiate $M (with "" (instance (export "f" (func $lowered))))))
    (func (export "length") (param "bytes" (list u8)) (result u32)
      (canon lift (core func $m "length")
        (memory (core memory $m "memory")) (realloc (core func $m "realloc")))))
  (component $Caller
    (import "length" (func $length (param "bytes" (list u8)) (result u32)))
    (core module $Memory (memory (export "memory") 1))
    (core instance $memory (instantiate $Memory))
    (core func $lowered (canon lower (func $length) (memory (core memory $memory "memory"))))
    (core module $M
      (import "" "length" (func $length (param i32 i32) (result i32)))
      (func (export "run") (param i32) (result i32) (call $length (i32.const 0) (local.get 0))))
    (core instance $m (instantiate $M (with "" (instance (export "length" (func $lowered))))))
    (func (export "run") (param "n" u32) (result u32) (canon lift (core func $m "run"))))
  (instance $third (instantiate $Third))
  (instance $callee (instantiate $Callee (with "f" (func $third "f"))))
  (instance $caller (instantiate $Caller (with "length" (func $callee "length"))))
  (export "run" (func $caller "run")))

(assert_return (invoke "run" (u32.const 3)) (u32.const 3))
(assert_return (invoke "run" (u32.const 4)) (u32.const 4))
(assert_trap (invoke "run" (u32.const 5)) "cannot leave component instance")
