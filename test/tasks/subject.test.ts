import { expect, test } from "vitest";
import { readSubject } from "../../src/tasks/subject.js";
import { readTerms } from "../../src/tasks/terms.js";

test.each([
  ["TASK:search — Web Search", "TASK", "search", "Web Search"],
  ["Re: RE: result:a.b-c_1", "RESULT", "a.b-c_1", ""],
  ["AW: ERROR:7: disk full", "ERROR", "7", "disk full"],
  ["ACK:x.", "ACK", "x", ""],
])("%s names a task", (subject, verb, id, title) => {
  expect(readSubject(subject)).toMatchObject({ verb, id, title });
});

test.each(["Error: disk full", "Fwd: RESULT:1", "Automatic reply: TASK:1", "TASK:", `TASK:${"a".repeat(101)}`])(
  "%s names none",
  (subject) => expect(readSubject(subject)).toBeUndefined(),
);

test("terms are read before a footer, and one that is unreadable is left out", () => {
  const terms = { deadline: "2030-01-01T00:00:00Z", callback: "a@x.test" };
  for (const json of [JSON.stringify(terms), JSON.stringify(terms, null, 2)])
    expect(readTerms(`${json}\n\n---\nfooter {}`)).toMatchObject({ deadline: Date.UTC(2030, 0), callback: "a@x.test" });
  const faulty = '{"deadline": "soon", "callback": "nobody"}';
  expect(readTerms(faulty)).toEqual({ description: faulty });
});
