// Runs oref0's modules as a rig does, in one warm process. Each line in is a request, and each line out is its reply.
'use strict';

const path = require('path');
const readline = require('readline');

const HOUR = 3600e3;
const FEWEST_READINGS_FOR_COB = 36; // as in bin/oref0-meal.js
const MODEL = '722';
const MICROBOLUSES = true;
const RESERVOIR_U = 100;

const writeError = process.stderr.write.bind(process.stderr);
console.error = console.log = process.stderr.write = () => true;

// oref0 reads the real clock, so it is given the simulated one.
const SystemDate = Date;
let now = 0;
global.Date = function (first, ...rest) {
  return rest.length ? new SystemDate(first, ...rest) : new SystemDate(arguments.length ? first : now);
};
Object.assign(Date, { now: () => now, parse: SystemDate.parse, UTC: SystemDate.UTC, prototype: SystemDate.prototype });

// oref0 parses each date with moment many times a loop, which would be most of its work.
const momentPath = require.resolve('moment-timezone', { paths: [process.argv[2]] });
const moment = require(momentPath);
const parsed = new Map();
require.cache[momentPath].exports = (date) => {
  if (typeof date !== 'string') return moment(date);
  if (parsed.size > 1e4) parsed.clear();
  if (!parsed.has(date)) parsed.set(date, moment(date));
  return parsed.get(date).clone();
};

const lib = (name) => require(path.join(process.argv[2], 'lib', name));
const copy = (value) => JSON.parse(JSON.stringify(value));
const kept = { history: [], glucose: [], carbs: [] }; // newest first
let settings;

function keep(name, rows, dateField, hours) {
  const all = [...rows, ...kept[name]];
  kept[name] = all.filter((row) => Date.parse(row[dateField]) > now - hours * HOUR);
  return copy(kept[name]); // oref0 changes its inputs
}

const requests = {
  configure({ profile }) {
    settings = { ...lib('profile').defaults(), ...profile };
    return settings;
  },

  loop({ clock, temp, ...newRows }) {
    now = Date.parse(clock);
    const history = keep('history', newRows.history, 'timestamp', settings.dia + 1);
    const glucose = keep('glucose', newRows.glucose, 'dateString', 6);
    const carbs = keep('carbs', newRows.carbs, 'created_at', 6);
    const { basalprofile } = settings;
    const profile = { ...settings, current_basal: lib('profile/basal').basalLookup(basalprofile, new Date()) };
    const iob = lib('iob')({ history, profile, clock });
    if (!glucose.length) return { iob: iob[0], meal: {}, suggested: { deliverAt: new Date() } };
    const meal = lib('meal')({ history, profile: { ...profile }, basalprofile, clock, carbs, glucose: copy(glucose) });
    if (glucose.length < FEWEST_READINGS_FOR_COB) meal.mealCOB = 0;
    const inputs = [lib('glucose-get-last')(glucose), temp, iob, profile, { ratio: 1 }, meal, lib('basal-set-temp')];
    const suggested = lib('determine-basal/determine-basal')(...inputs, MICROBOLUSES, RESERVOIR_U, new Date());
    if (suggested.error) throw new Error(suggested.error);
    return { iob: iob[0], meal, suggested };
  },

  // As bin/mm-format-ns-treatments.sh, and then cull-latest-openaps-treatments of bin/nightscout.sh.
  upload({ history, after }) {
    const normalize = (rows) => lib('pump')(lib('temps')(lib('bolus')(rows)));
    // oref0 adds up boluses that are close. With ids for amounts, its sums show which rows it took.
    const traced = normalize(history.map((row) => ({ ...row, amount: `<${row.id}>` })));
    const uploads = normalize(history).map((row, at) => {
      const boluses = traced[at].insulin ? traced[at].insulin.match(/(?<=<).*?(?=>)/g) : [];
      const ids = [...boluses, ...[row, row.wizard, row.raw_rate].map((part) => part && part.id)];
      const treatment = {
        created_at: row.timestamp,
        eventType: 'Note',
        ...row,
        medtronic: `mm://openaps/mm-format-ns-treatments/${row._type || row.eventType}`,
        enteredBy: `openaps://medtronic/${MODEL}`,
      };
      if (treatment.eventType === 'Note') treatment.notes = `${row._type} ${MODEL} `;
      return { treatment, ids: ids.filter(Boolean) };
    });
    return uploads.filter(({ treatment }) => treatment.created_at > after);
  },
};

readline.createInterface({ input: process.stdin }).on('line', (line) => {
  try {
    const [name, request] = JSON.parse(line);
    process.stdout.write(JSON.stringify(requests[name](request)) + '\n');
  } catch (error) {
    writeError(`${error.message}\n`);
    process.exit(1);
  }
});
