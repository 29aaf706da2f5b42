// The catalogue of filters. `safe` and `default` steer evaluation itself, so the evaluator has those.
import { quote } from "../../../../core/errors.js";
import type { Budget } from "../budget.js";
import { Fault } from "../errors.js";
import { print, printJson } from "../print.js";
import type { Dict, Value } from "../values.js";
import { COLLECTION_FILTERS } from "./collection-filters.js";
import { date } from "./date-filter.js";
import { ANY, type Filter, Invocation } from "./invocation.js";
import { NUMBER_FILTERS } from "./number-filters.js";
import { STRING_FILTERS } from "./string-filters.js";

const FILTERS = new Map(
  Object.entries<Filter>({
    ...STRING_FILTERS,
    ...NUMBER_FILTERS,
    ...COLLECTION_FILTERS,
    date,
    as_str: (input, call) => print(input, call.budget),
    json_encode: (input, call) => printJson(input, call.optional("pretty", ANY) === true, call.budget),
  }),
);

export function applyFilter(name: string, input: Value, args: Dict, budget: Budget): Value {
  const filter = FILTERS.get(name);
  if (!filter) throw new Fault(`there is no filter ${quote(name)}`);
  return filter(input, new Invocation(`the filter "${name}"`, args, budget));
}
