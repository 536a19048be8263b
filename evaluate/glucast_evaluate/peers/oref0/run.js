// Runs oref0's modules in one warm process. Each line in is a request, and each line out is its reply.
// A request holds oref0's input files, as inputs.py writes them. A reply holds `iob` in units, oref0's predicted
// `curves` by name, and the `seconds` that the loop took.
'use strict';

const path = require('path');
const readline = require('readline');

const lib = (name) => require(path.join(process.argv[2], 'lib', name));
const insulinOnBoard = lib('iob');
const meals = lib('meal');
const lastGlucose = lib('glucose-get-last');
const determineBasal = lib('determine-basal/determine-basal');
const tempBasals = lib('basal-set-temp');

const FEWEST_READINGS_FOR_COB = 36; // as in bin/oref0-meal.js

// oref0 narrates every step. Printing that is not counted against it.
const complain = process.stderr.write.bind(process.stderr);
const discard = () => true;
console.error = discard;
console.log = discard;
process.stderr.write = discard;

// The meal code reads the real clock, and on old data it can then spin for minutes.
const RealDate = Date;
let now = 0;
global.Date = new Proxy(RealDate, { construct: (_, parts) => new RealDate(...(parts.length ? parts : [now])) });
RealDate.now = () => now;

function loopOnce({ clock, profile, history, glucose, carbs }) {
  const iob = insulinOnBoard({ history, profile, clock });
  if (!glucose) return { iob: iob[0].iob };
  const meal = meals({ history, profile: { ...profile }, basalprofile: profile.basalprofile, clock, carbs, glucose });
  if (glucose.length < FEWEST_READINGS_FOR_COB) meal.mealCOB = 0;
  const noTemp = { rate: 0, duration: 0, temp: 'absolute' };
  const advice = determineBasal(lastGlucose(glucose), noTemp, iob, profile, undefined, meal, tempBasals, false, null, now);
  if (advice.error) throw new Error(advice.error);
  return { iob: iob[0].iob, curves: advice.predBGs || {} };
}

readline.createInterface({ input: process.stdin }).on('line', (line) => {
  try {
    const request = JSON.parse(line);
    now = RealDate.parse(request.clock);
    const wallStart = process.hrtime();
    const cpuStart = process.cpuUsage();
    const reply = loopOnce(request);
    const [seconds, nanoseconds] = process.hrtime(wallStart);
    const used = process.cpuUsage(cpuStart);
    // The wall clock counts other processes' turns, and CPU time counts node's helper threads. The lesser is fair.
    reply.seconds = Math.min(seconds + nanoseconds / 1e9, (used.user + used.system) / 1e6);
    process.stdout.write(JSON.stringify(reply) + '\n');
  } catch (error) {
    complain(`${error.message}\n`);
    process.exit(1);
  }
});
