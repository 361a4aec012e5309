"""The counter of GPU work, on a program small enough to count by eye."""

from benchmarks.gpu.counting import Module

HLO = """
%first_row (a: f64[10,100]) -> f64[1,100] {
  %a = f64[10,100]{1,0} parameter(0)
  %row = f64[1,100]{1,0} slice(%a), slice={[0:1], [0:100]}
  ROOT %less = f64[1,100]{1,0} negate(%row)
}
%write_row (a: f64[10,100], row: f64[1,100], at: s32[]) -> f64[10,100] {
  %a = f64[10,100]{1,0} parameter(0)
  %row = f64[1,100]{1,0} parameter(1)
  %at = s32[] parameter(2)
  ROOT %put = f64[10,100]{1,0} dynamic-update-slice(%a, %row, %at, %at)
}
%step (both: (f64[10,100], s32[])) -> (f64[10,100], s32[]) {
  %both = (f64[10,100]{1,0}, /*index=1*/s32[]) parameter(0)
  %a = f64[10,100]{1,0} get-tuple-element(%both), index=0
  %at = s32[] get-tuple-element(%both), index=1
  %row = f64[1,100]{1,0} fusion(%a), kind=kLoop, calls=%first_row
  %put = f64[10,100]{1,0} fusion(%a, %row, %at), kind=kLoop, calls=%write_row
  ROOT %next = (f64[10,100]{1,0}, s32[]) tuple(%put, %at)
}
%going (both: (f64[10,100], s32[])) -> pred[] {
  %both = (f64[10,100]{1,0}, s32[]) parameter(0)
  %at = s32[] get-tuple-element(%both), index=1
  ROOT %on = pred[] compare(%at, %at), direction=LT
}
%idle (both: (f64[10,100], s32[])) -> (f64[10,100], s32[]) {
  ROOT %both = (f64[10,100]{1,0}, s32[]) parameter(0)
}
%generation (both: (f64[10,100], s32[])) -> (f64[10,100], s32[]) {
  %both = (f64[10,100]{1,0}, s32[]) parameter(0)
  %at = s32[] get-tuple-element(%both), index=1
  %seven = (f64[10,100]{1,0}, s32[]) while(%both), condition=%going, body=%step, KNOWN
  %some = (f64[10,100]{1,0}, s32[]) while(%seven), condition=%going, body=%step
  ROOT %either = (f64[10,100]{1,0}, s32[]) conditional(%at, %some, %some), branches={%idle, %step}
}
ENTRY %main (both: (f64[10,100], s32[])) -> (f64[10,100], s32[]) {
  %both = (f64[10,100]{1,0}, s32[]) parameter(0)
  ROOT %run = (f64[10,100]{1,0}, s32[]) while(%both), condition=%going, body=%generation
}
""".replace("KNOWN", 'backend_config={"known_trip_count":{"n":"7"}}')


def test_loops_count_each_pass_and_branches_and_open_loops_wait():
    generation = Module(HLO).generation()
    steps, conditions = 7 + 1 + 1, 2
    assert (generation.launches, generation.waits) == (2 * steps + conditions, 2)
    row = 8 * 100
    assert generation.bytes == steps * (4 * row + 4) + conditions * (4 + 1)
