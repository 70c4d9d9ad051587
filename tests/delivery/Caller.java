import com.fasterxml.jackson.databind.DeserializationFeature;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.File;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.openapitools.client.ApiClient;
import org.openapitools.client.ApiException;
import org.openapitools.client.ApiResponse;
import org.openapitools.client.api.JobsApi;
import org.openapitools.client.api.OperationsApi;
import org.openapitools.client.model.*;

/** Calls the service through the generated client alone, and prints what it learns as JSON. */
public class Caller {
    /** The service's URL, a calibration's file, then the files of requests. */
    public static void main(String[] arguments) throws Exception {
        ApiClient client = new ApiClient();
        client.updateBaseUri(arguments[0]);
        JobsApi jobs = new JobsApi(client);
        ObjectMapper json = client.getObjectMapper();
        Map<String, Object> learnt = new LinkedHashMap<>();

        ApiResponse<Job> accepted = jobs.priceWithHttpInfo(note(), null, "the-note");
        JobResult result = jobs.readJob(accepted.getData().getId(), "wait=200").getResult();
        long seed = result.getSeed(), paths = result.getPaths();
        learnt.put("id", accepted.getData().getId());
        learnt.put("location", accepted.getHeaders().get("location").get(0));
        learnt.put("price", result.getPrice());
        learnt.put("seed", seed);
        learnt.put("paths", paths);
        learnt.put("delta", (List<?>) result.getGreeks().get("delta").getValue());
        learnt.put("gamma", (List<?>) result.getGreeks().get("gamma").getValue());
        learnt.put("rho", (Double) result.getGreeks().get("rho").getValue());
        learnt.put("first_flow", result.getCashFlows().get(0).getExpectedValue());
        learnt.put("workers", new OperationsApi(client).ready().getWorkerProcesses());

        PriceRequest endless = note();
        endless.getSimulation().setPaths(50_000_000_000L);
        learnt.put("cancelled", jobs.cancelJob(jobs.price(endless, null, null).getId()).getStatus());
        try {
            jobs.price(note().product(null), null, null);
        } catch (ApiException refusal) {
            learnt.put("refused", json.readValue(refusal.getResponseBody(), Problem.class).getErrors().get(0).getField());
        }

        // Only their fields tell the forms of a volatility apart, so reading a request takes a strict reader.
        ObjectMapper strict = json.copy().enable(DeserializationFeature.FAIL_ON_UNKNOWN_PROPERTIES);
        CalibrationRequest quotes = strict.readValue(new File(arguments[1]), CalibrationRequest.class);
        learnt.put("fitted", jobs.calibrate(quotes, "wait=200", null).getResult().getModel());
        Map<String, Object> rewritten = new LinkedHashMap<>();
        for (String file : List.of(arguments).subList(2, arguments.length)) {
            rewritten.put(file, strict.readValue(new File(file), PriceRequest.class));
        }
        learnt.put("rewritten", rewritten);
        json.writeValue(System.out, learnt);
    }

    static PriceRequest note() {
        MultiAsset model = new MultiAsset()
            .addAssetsItem(new Asset().spot(100.0).volatility(new Volatility(0.2)))
            .addAssetsItem(new Asset().spot(50.0).volatility(new Volatility(0.3)).dividendYield(new Rate(0.01)))
            .correlation(List.of(List.of(1.0, 0.5), List.of(0.5, 1.0)))
            .rate(new Rate(new ZeroCurve().times(List.of(1.0, "2Y")).zeroRates(List.of(0.03, 0.035))));
        Autocallable note = new Autocallable()
            .maturity(new Time("2Y"))
            .observations(new Schedule().every(new Time("6M")))
            .notional(100.0)
            .initialLevels(List.of(100.0, 50.0))
            .autocallLevel(1.0)
            .coupon(0.04)
            .protectionLevel(0.6);
        return new PriceRequest()
            .model(new Model(model))
            .product(new Product(note))
            .greeks(List.of(PriceRequest.GreeksEnum.DELTA, PriceRequest.GreeksEnum.GAMMA, PriceRequest.GreeksEnum.RHO))
            .simulation(new Simulation().paths(20_000L).seed(Long.MAX_VALUE));
    }
}
