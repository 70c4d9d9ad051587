// What the pictures need to know of a request's market.

export const hasSeveralAssets = (request) => Array.isArray(request.model?.assets);
export const assetsOf = (request) => (hasSeveralAssets(request) ? request.model.assets : [request.model ?? {}]);
export const hasQuotes = (asset) => Boolean(asset.volatility?.quotes || asset.volatility?.expiries);
export const assetName = (request, index) => Object.keys(request.model?.state ?? {})[index] ?? `asset ${index + 1}`;
