// The ESLint rule that keeps SQL and TypeORM's entity manager inside repositories, database/ and maintenance/.
import path from 'node:path';

const SOURCE = path.resolve(import.meta.dirname, '../src');
const MAY_HOLD_SQL = /^(database|maintenance)\/|\.repository\.[jt]s$/;
const SQL =
  /^\s*(select\s[^]*\bfrom\b|select\s+\w+\(|insert\s+into\s|update\s+\w+\s+(\w+\s+)?set\s|delete\s+from\s|with\s+(recursive\s+)?\w+\s+as\s*\()/i;
const QUERY_METHODS = ['rows', 'row', 'orm', 'query', 'createQueryBuilder', 'getRepository'];
const SQL_HELPERS = /database\/(bulk-insert|columns)\.js$/;
// These functions of database/steps.ts take a table or a piece of SQL.
const SQL_STEPS = [
  'countInSteps',
  'deleteSome',
  'distinctValues',
  'newestFirst',
  'slicesOf',
  'within',
  'withinStepBytes',
];

export const sqlRule = {
  meta: { type: 'problem', schema: [] },
  create(context) {
    const file = path.relative(SOURCE, context.filename).split(path.sep).join('/');
    if (MAY_HOLD_SQL.test(file)) return {};
    const report = (node, what) => context.report({ node, message: `${what} belongs in a *.repository.ts.` });
    return {
      Literal: (node) => typeof node.value === 'string' && SQL.test(node.value) && report(node, 'SQL'),
      TemplateLiteral: (node) => SQL.test(node.quasis.map(({ value }) => value.raw).join('x')) && report(node, 'SQL'),
      'CallExpression > MemberExpression.callee': (node) =>
        QUERY_METHODS.includes(node.property.name) && report(node, 'A query'),
      'MemberExpression[property.name="manager"], ObjectPattern > Property[key.name="manager"]': (node) =>
        report(node, 'The entity manager'),
      ImportDeclaration(node) {
        const name = node.source.value;
        if (name === 'pg' || SQL_HELPERS.test(name) || (name === 'typeorm' && !/\.entity\.[jt]s$/.test(file)))
          report(node, `An import of ${name}`);
        if (!name.endsWith('database/steps.js')) return;
        for (const { imported } of node.specifiers)
          if (!imported || SQL_STEPS.includes(imported.name)) report(node, `A call of ${imported?.name ?? name}`);
      },
    };
  },
};
