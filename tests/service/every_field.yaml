# Small studies that between them set every field of a request, each where it matters.
parts:
  - &often {forced_outage_rate: 0.2, mttr_hours: 12}
  - &fleet
    horizon: {steps: 6, step_minutes: 480, start_time: "2021-01-31T00:00"}
    buses: [{name: A, load_mw: 100, profile: load}, {name: B}]
    generators:
      - {name: coal, bus: A, capacity_mw: 30, units: 3, outage: *often}
      - {name: gas, bus: A, capacity_mw: 17, units: 2, outage: *often}
      - {name: sun, bus: A, capacity_mw: 20, profile: sun, technology: pv}
      - {name: mill, bus: A, capacity_mw: 10, profile: load, technology: wind}
    profiles: &series
      - {name: load, values: [0.5, 1, 0.9, 0.6, 0.95, 0.8]}
      - {name: sun, values: [0, 1, 0.3, 0.1, 0.7, 0]}
  - &years
    <<: *fleet
    weather_years: [{name: dry, probability: 0.3}, {name: wet, probability: 0.7}]
    profiles:
      - {name: load, values: [0.5, 1, 0.9, 0.6, 0.95, 0.8]}
      - {name: sun, values: [0, 1, 0.3, 0.1, 0.7, 0]}
      - {name: sun, weather_year: wet, values: [0, 0.4, 0.2, 0, 0.2, 0]}
      - {name: heat, resolution: PROFILE_RESOLUTION_MONTH, values: [30, 5, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]}
  - &grid
    horizon: {steps: 6, step_minutes: 480}
    base_mva: 100
    buses:
      - {name: A, voltage_setpoint_pu: 1.02}
      - {name: B, area: north, load_mw: 60, load_mvar: 10, profile: load, value_of_lost_load_per_mwh: 900,
         shunt_mvar: 5, min_voltage_pu: 0.95, max_voltage_pu: 1.1}
      - {name: C, area: south, load_mw: 40, profile: load, value_of_lost_load_per_mwh: 500}
    generators:
      - {name: coal, bus: A, capacity_mw: 50, units: 3, outage: *often, min_mw: 5,
         no_load_cost_per_hour: 7, cost_per_mwh: 10, cost_per_mw2h: 0.1}
      - {name: gas, bus: C, capacity_mw: 40, units: 2, outage: *often, min_mw: 18,
         cost_curve: [{output_mw: 10, cost_per_hour: 300}, {output_mw: 40, cost_per_hour: 1500}]}
      - {name: sun, bus: B, capacity_mw: 20, profile: sun, technology: panels}
      - {name: mill, bus: C, capacity_mw: 10, profile: load, technology: mills}
    branches:
      - {name: AB, from_bus: A, to_bus: B, reactance_pu: 0.1, rating_mw: 40, emergency_rating_mw: 45,
         resistance_pu: 0.02, charging_pu: 0.03, outage: *often}
      - {name: AC, from_bus: A, to_bus: C, reactance_pu: 0.2, tap_ratio: 1.03, phase_shift_degrees: 1}
      - {name: BC, from_bus: B, to_bus: C, reactance_pu: 0.1, rating_mw: 90, reverse_rating_mw: 30}
    profiles: *series
  - &site
    profile: east
    speed_unit: SPEED_UNIT_KILOMETRES_PER_HOUR
    built_in: BUILT_IN_SITE_REGINA
    recent_speeds: [28, 35]
  - &windy
    horizon: {steps: 8, first_lead_hours: 1}
    buses: [{name: A, load_mw: 60}]
    generators:
      - {name: coal, bus: A, capacity_mw: 30, units: 4, outage: *often, cost_per_mwh: 9}
      - {name: east, bus: A, capacity_mw: 30, profile: east, technology: wind}
      - {name: west, bus: A, capacity_mw: 20, profile: west, technology: wind}
    renewable_models:
      - name: wind
        arma:
          correlations: [{profile: east, other_profile: west, correlation: 0.3}]
          sites:
            - *site
            - profile: west
              speed_unit: SPEED_UNIT_METRES_PER_SECOND
              process: {ar: [0.8], ma: [0.2], noise_deviation: 0.5}
              mean_speeds: [12]
              speed_deviations: [6]
              power_curve:
                farm: {cut_in_speed: 4, rated_speed: 10, cut_out_speed: 14, shutdown_speed: 20,
                       rise_coefficients: [-0.1, 0.1], fall_coefficients: [1.5, -0.05]}
  - &zones
    horizon: {steps: 12, step_minutes: 240, start_time: "2021-01-31T00:00"}
    buses: [{name: A, temperature_profile: heat}, {name: B, load_mw: 100, profile: load, temperature_profile: heat}, {name: C}]
    generators:
      - {name: coal, bus: A, capacity_mw: 30, units: 3, outage: *often, technology: steam}
      - {name: gas, bus: B, capacity_mw: 17, units: 2, outage: *often, technology: turbine}
      - {name: oil, bus: C, capacity_mw: 40, outage: *often}
    branches:
      - {name: AB, from_bus: A, to_bus: B, rating_mw: 60, rating_profile: cap}
      - {name: BC, from_bus: B, to_bus: C, rating_mw: 9, reverse_rating_mw: 30, reverse_rating_profile: cap}
    profiles:
      - {name: load, values: [0.3, 0.4, 1, 0.9, 0.4, 0.95, 0.3, 0.5, 1, 0.8, 0.4, 0.9]}
      - {name: cap, values: [0.5, 0.6, 0.7, 0.9, 0.4, 0.5, 0.8, 0.6, 0.9, 0.5, 0.6, 0.7]}
      - {name: heat, values: [5, 0, -5, -9, 0, 3, 8, 9, 2, -4, -8, 0]}
  - &few {seed: 1, max_samples: 100}

studies:
  - settings: {seed: 1, max_samples: 20000, threads: 1, target_coefficient_of_variation: 0.2}
    system: *fleet
    adequacy: {sampling: {importance_sampling: true}}
  - system: *fleet
    adequacy: {exact: {grid_mw: 5, include_outage_table: true}, include_step_risk: true}
  - system: &leap
      horizon: {steps: 4, step_minutes: 1440, start_time: "2020-02-27T00:00", skips_leap_days: true}
      buses: [{name: A, load_mw: 80}]
      generators: [{name: coal, bus: A, capacity_mw: 30, units: 3, outage: *often}]
    adequacy: {}
  - system:
      <<: *leap
      weather_years: [{name: early, start_time: "2020-02-27T00:00", skips_leap_days: false}, {name: short, steps: 2, start_time: "2020-06-27T00:00"}]
    adequacy: {}
  - system: &steady
      buses: [{name: A}]
      generators: [{name: coal, bus: A, capacity_mw: 30, units: 3, outage: *often}]
    adequacy: {exact: {duration_curve: {duration_hours: [0, 100], load_mw: [80, 40]}}}
  - system:
      <<: *steady
      horizon: {steps: 12}
      buses: [{name: A, load_mw: 80, profile: load}]
      profiles: [{name: load, resolution: PROFILE_RESOLUTION_MONTH, values: [1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]}]
    adequacy: {}
  - system: *steady
    adequacy: {exact: {daily_peaks: {load_mw: [80, 40]}}}
  - settings: *few
    adequacy: {sequential: {quantile_levels: [0.8]}}
    system:
      <<: *years
      peak_load_mw: 120
      load_uncertainty:
        standard_deviation_fraction: 0.1
        levels: [{standard_deviations: -1, probability: 0.4}, {standard_deviations: 1, probability: 0.6}]
      output_uncertainties: [{technology: pv, uncertainty: {standard_deviation_fraction: 0.2}}]
      maintenance: [{generator: coal, offset_hours: 8, duration_hours: 16, units: 1}]
      generators:
        - name: coal
          bus: A
          capacity_mw: 30
          units: 3
          outage: {mttf_hours: 40, mttr_hours: 12, failure_shape: 2, repair_shape: 2}
          derated_states: [{available_mw: 12, probability: 0.2, mean_duration_hours: 9}]
          temperature: {profile: heat, coefficient_per_celsius: -0.01, reference_celsius: 20}
        - {name: gas, bus: A, capacity_mw: 25, capacity_profile: load,
           outage: {failures_per_year: 200, mttr_hours: 9, rate_profile: load}}
        - {name: sun, bus: A, capacity_mw: 20, profile: sun, technology: pv, capacity_factor: 0.8}
        - {name: mill, bus: A, capacity_mw: 10, profile: load, technology: wind}
  - settings: *few
    composite: {sequential: {quantile_levels: [0.8]}}
    system:
      <<: *grid
      storage:
        - {name: battery, bus: B, power_mw: 5, charge_power_mw: 2, energy_mwh: 60, initial_fraction: 0.4,
           charge_efficiency: 0.9, discharge_efficiency: 0.8, outage: *often}
      reservoirs:
        - {name: dam, bus: B, power_mw: 4, energy_mwh: 40, inflow_mw: 1, inflow_profile: sun,
           initial_fraction: 0.2, charge_power_mw: 1, charge_efficiency: 0.7, outage: *often}
      demand_response:
        - {name: works, bus: B, power_mw: 3, max_call_hours: 8, max_calls: 2, rest_hours: 16, shifts: true,
           outage: *often}
  - settings: *few
    composite:
      {sequential: {importance_sampling: true, worst_events: 2}, seasons: [{name: cold, months: [1, 2]}],
       skip_causes: true, skip_contributions: true, skip_spill: true}
    system:
      <<: *zones
      interfaces:
        - {name: in, branches: [{branch: AB}, {branch: BC, reversed: true}], rating_mw: 70, rating_profile: cap}
        - {name: back, branches: [{branch: BC}], rating_mw: 9, reverse_rating_mw: 20, reverse_rating_profile: cap}
      common_causes: [{name: storm, members: [{generator: gas}, {branch: BC}], outage: *often}]
      outage_curves:
        - {technology: steam, points: [{celsius: -8, forced_outage_rate: 0.4}, {celsius: 5, forced_outage_rate: 0.1}]}
        - {technology: turbine, points: [{celsius: 0, rate_factor: 2}]}
  - settings: *few
    adequacy: {sequential: {worst_events: 2}, seasons: [{name: cold, months: [1]}]}
    system: &stored
      <<: *zones
      peak_load_mw: 150
      storage:
        - {name: battery, bus: B, power_mw: 5, charge_power_mw: 2, energy_mwh: 20, power_profile: cap,
           charge_power_profile: cap, energy_profile: cap, standing_loss_per_hour: 0.02}
      reservoirs:
        - {name: dam, bus: B, power_mw: 4, energy_mwh: 40, inflow_mw: 1, initial_fraction: 0.9, charge_power_mw: 1,
           power_profile: cap, charge_power_profile: cap, energy_profile: cap, standing_loss_per_hour: 0.01,
           min_release_mw: 0.5, min_release_profile: load, final_fraction: 0.3}
        - {name: tower, bus: B, power_mw: 9, energy_mwh: 30, inflow_mw: 3, initial_fraction: 0, max_draw_mw: 2, max_draw_profile: cap,
           max_fill_mw: 2, max_fill_profile: cap, inflow_efficiency: 0.8, loses_inflow_when_out: true, outage: *often}
      demand_response:
        - {name: shop, bus: B, power_mw: 3, shifts: true, power_profile: cap, max_owed_mwh: 15, max_owed_profile: cap,
           payback_hours: 8, payback_power_mw: 2, payback_power_profile: load}
  - settings: {seed: 1, max_samples: 3}
    system: *stored
    adequacy: {sequential: {storage_rule: STORAGE_RULE_FORESIGHT, importance_sampling: true}}
  - settings: {seed: 1, max_samples: 3}
    system: *stored
    composite: {sequential: {storage_rule: STORAGE_RULE_FORESIGHT}}
  - settings: {seed: 1}
    system: *stored
    replay:
      {sample: 2, network: true, importance_sampling: true, storage_rule: STORAGE_RULE_FORESIGHT, first_step: 1, steps: 8}
  - settings: *few
    system: *grid
    composite:
      sampling: {importance_sampling: false, correlation: CORRELATION_CHAIN, chain_states: 3}
  - settings: *few
    system: *grid
    composite: {sampling: {importance_sampling: false, quasi_sequential: true}}
  - system: *grid
    composite: {enumeration: {unit_order: 2, branch_order: 2, clusters: 3}}
  - system: *grid
    dispatch:
      criterion:
        outages: [{kind: COMPONENT_KIND_BRANCH}, {kind: COMPONENT_KIND_UNIT, name: coal}]
        excluded_outages: [{kind: COMPONENT_KIND_BRANCH, name: AB}]
        units_on: [{generator: coal, units: [2]}]
        use_emergency_ratings: true
        tolerance_mw: 3
  - settings: *few
    system: *windy
    dispatch: {criterion: {risk: 0.3}, confidence: 0.9, scenario_bound: SCENARIO_BOUND_LOGARITHMIC}
  - system:
      buses: [{name: A}, {name: B, load_mw: 10}]
      generators: [{name: coal, bus: A, capacity_mw: 30}, {name: gas, bus: B, capacity_mw: 30, participation: 9}]
      branches: [{name: AB, from_bus: A, to_bus: B, reactance_pu: 0.1}, {name: link, from_bus: A, to_bus: B}]
    security_check:
      criterion: {risk: 0.1}
      schedule:
        generators: [{name: coal, power_mw: [6]}, {name: gas, power_mw: [3.8]}]
        links: [{name: link, power_mw: [4]}]
  - settings: *few
    system: &ramping
      buses: [{name: A, load_mw: 50, profile: load}]
      generators:
        - {name: coal, bus: A, capacity_mw: 60, cost_per_mwh: 9, ramp_mw_per_hour: 10, initial_mw: 12}
        - {name: gas, bus: A, capacity_mw: 60, cost_per_mwh: 30, ramp_mw_per_hour: 50}
      storage: [{name: battery, bus: A, power_mw: 5, energy_mwh: 9, initial_fraction: 0.5, final_fraction: 0.3}]
      profiles: [{name: load, values: [0.5, 1]}]
    dispatch:
      criterion: {with_storage: true, response_minutes: 20, load_error: {standard_deviation_fraction: 0.05}}
  - system:
      buses:
        - {name: A, voltage_setpoint_pu: 1}
        - {name: B, load_mw: 90, load_mvar: 30, emergency_min_voltage_pu: 0.99, emergency_max_voltage_pu: 1.1}
        - {name: C, load_mw: 8, emergency_max_voltage_pu: 0.9}
      generators:
        - {name: coal, bus: A, capacity_mw: 200, setpoint_mw: 50, is_slack: true}
        - {name: gas, bus: B, capacity_mw: 60, setpoint_mw: 10, setpoint_mvar: 5}
      storage: [{name: battery, bus: B, power_mw: 5, energy_mwh: 9, initial_fraction: 1, setpoint_mw: 2}]
      branches:
        - {name: AB, from_bus: A, to_bus: B, reactance_pu: 0.1, rating_mw: 50, trip_group: bank}
        - {name: twin, from_bus: A, to_bus: B, reactance_pu: 0.1, rating_mw: 45}
        - {name: spur, from_bus: B, to_bus: C, reactance_pu: 0.1}
        - {name: link, from_bus: A, to_bus: B, setpoint_mw: 3}
        - {name: old, from_bus: A, to_bus: B, reactance_pu: 0.3}
      open_branches:
        - {name: spare, from_bus: A, to_bus: B, reactance_pu: 0.2, rating_mw: 10}
        - {name: other, from_bus: A, to_bus: B, reactance_pu: 0.4}
      interfaces: [{name: both, branches: [{branch: AB}, {branch: twin}], rating_mw: 99, emergency_rating_mw: 60}]
      maintenance: [{branch: old, duration_hours: 1}]
    check:
      ac: true
      max_voltage_change_pu: 0.01
      max_lost_load_mw: 5
      near_limit_percent: 80
      tolerance_mw: 20
      contingency_kinds: [COMPONENT_KIND_BRANCH]
      contingencies:
        - name: scheme
          elements: [{kind: COMPONENT_KIND_BRANCH, name: AB}]
          actions: [{close_branch: spare}, {shed: {bus: B, load_mw: 5}}, {trip: {kind: COMPONENT_KIND_UNIT, name: gas}}]
  - system: &congested
      buses: [{name: A}, {name: B, load_mw: 90, profile: load}, {name: C, load_mw: 4}]
      generators:
        - {name: coal, bus: A, capacity_mw: 100, units: 2, ramp_mw_per_hour: 120, initial_mw: 90, initial_units: 1}
        - {name: gas, bus: B, capacity_mw: 90, ramp_mw_per_hour: 60}
        - {name: oil, bus: B, capacity_mw: 90, min_mw: 5}
        - {name: farm, bus: B, capacity_mw: 1, capacity_factor: 0}
      branches:
        - {name: AB, from_bus: A, to_bus: B, reactance_pu: 0.1, rating_mw: 50, emergency_rating_mw: 70}
        - {name: twin, from_bus: A, to_bus: B, reactance_pu: 0.1, rating_mw: 50, emergency_rating_mw: 70}
        - {name: spur, from_bus: B, to_bus: C, reactance_pu: 0.1}
      profiles: [{name: load, values: [1, 0.9]}]
      horizon: {first_lead_hours: 0.01}
    settings: *few
    check:
      schedule: &market
        generators: [{name: coal, power_mw: [80, 70]}, {name: gas, power_mw: [18, 12]}, {name: oil, power_mw: [0, 0]}]
      units_on: [{generator: oil, units: [1]}]
      ramps_from_present: true
      max_lost_load_mw: 5
      max_loss_fraction: 0.05
      max_shortfall_mw: 4
      response_minutes: 1
      risk: 0.2
      load_error: {standard_deviation_fraction: 0.05}
      monitor:
        elements: [{kind: COMPONENT_KIND_BRANCH, name: AB}]
        accepted: [{element: {kind: COMPONENT_KIND_BRANCH, name: AB}, contingency: twin, up_to_mw: 85}]
  - system: *congested
    check:
      schedule: *market
      contingency_kinds: [COMPONENT_KIND_BRANCH]
      ac: true
      corrective_minutes: 5
      restores_normal_ratings: true
      fix:
        offers: [{name: coal, down_price_per_mwh: 1}, {name: gas, up_price_per_mwh: 5}, {name: oil, up_price_per_mwh: 9}]
        locked: [gas]
        may_start: true
        loss_fraction: 0.04
        excess_price_per_mwh: 8
  - system: *ramping
    security_check:
      criterion: {with_storage: true}
      schedule:
        generators: [{name: coal, power_mw: [20, 30]}, {name: gas, power_mw: [4, 19]}]
        stores: [{name: battery, power_mw: [1, 1]}]
  - system:
      <<: *fleet
      generators:
        - {name: coal, bus: A, capacity_mw: 30, units: 3, outage: *often}
        - {name: gas, bus: A, capacity_mw: 17, units: 2, start_hours: 12, start_failure_probability: 0.1}
    outlook:
      {present_outages: [{generator: coal, units: 1, return_hours: 10}], units_on: [{generator: gas, units: [1]}],
       load_error: {standard_deviation_fraction: 0.05, hourly_correlation: 0.8}, risk: 0.1, reserve_mw: 5,
       method: OUTLOOK_METHOD_EXACT, include_margin_quantiles: true}
  - settings: *few
    system:
      <<: *zones
      storage:
        - {name: battery, bus: B, power_mw: 5, energy_mwh: 40, initial_fraction: 1}
        - {name: cells, bus: B, power_mw: 9, energy_mwh: 40, initial_fraction: 1}
      common_causes:
        - {name: storm, members: [{generator: gas}], outage: *often}
        - {name: flood, members: [{generator: oil}], outage: *often}
    outlook: {present_outages: [{branch: AB}, {store: battery}, {common_cause: storm}], network: true,
              importance_sampling: false}
  - system: *fleet
    capacity_value:
      {resources: [sun], standard: {lolh: 5}, load_growth: LOAD_GROWTH_PROPORTIONAL, increment_mw: 5,
       method: CAPACITY_VALUE_METHOD_EXACT, include_curve: true}
    settings: *few
  - system: *fleet
    reserve_margin:
      {standard: {healthy_probability: 0.7, reserve_mw: 10}, demand_response_mw: 3, non_dispatchable_mw: 4,
       hvdc_export_mw: 2}
  - system: &pockets
      <<: *grid
      branches:
        - {name: AB, from_bus: A, to_bus: B, rating_mw: 45}
        - {name: BC, from_bus: B, to_bus: C, rating_mw: 9}
      storage: [{name: battery, bus: B, power_mw: 5, energy_mwh: 40, technology: cells}]
      reservoirs: [{name: dam, bus: B, power_mw: 2, energy_mwh: 9, initial_fraction: 1, technology: hydro}]
      demand_response: [{name: works, bus: B, power_mw: 1, max_call_hours: 8, technology: industry}]
    settings: *few
    accreditation:
      {standard: {lolh: 9}, network: true, seasons: [{name: cold, months: [1]}], importance_sampling: true}
  - system: *fleet
    settings: *few
    accreditation: {method: PLANNING_METHOD_EXACT, include_curves: true, curve_technologies: [pv]}
  - {system: *pockets, settings: *few, capacity_value: {resources: [sun], network: {area: north}}}
  - {system: *pockets, settings: *few, reserve_margin: {standard: {lolh: 9}, network: {load_bus: B}}}
  - {system: *fleet, settings: *few, reserve_margin: {standard: {lolh: 9}, method: PLANNING_METHOD_SEQUENTIAL}}
  - system: *fleet
    settings: *few
    expansion:
      {standard: {lolh: 9}, candidate: gas, peak_loads_mw: [99], method: PLANNING_METHOD_SEQUENTIAL}
  - {system: *pockets, settings: *few, expansion: {standard: {lolh: 9}, candidate: gas, peak_loads_mw: [99], network: {}}}
  - {system: *fleet, settings: *few, node_credits: {resources: [sun], peak_days: 1, standard: {lolh: 9}, method: PLANNING_METHOD_SEQUENTIAL}}
  - {system: *pockets, settings: *few, node_credits: {resources: [sun], peak_days: 1, standard: {lolh: 9}, network: {}}}
  - system: *pockets
    settings: *few
    portfolio:
      eue_mwh: 9
      each_area: true
      area_standards: [{area: north, eue_mwh: 4}]
      candidates:
        - {name: peaker, bus: B, cost_per_mw_year: 9, max_mw: 90, step_mw: 2, units: 2, outage: *often}
        - {name: farm, bus: C, cost_per_mw_year: 2, max_mw: 9, profile: sun}
        - {name: cells, bus: B, cost_per_mw_year: 1, max_mw: 9, duration_hours: 8, charge_efficiency: 0.1,
           discharge_efficiency: 0.8}
        - {name: cable, bus: A, to_bus: C, cost_per_mw_year: 1, max_mw: 30}
        - {name: wire, branch: AB, cost_per_mw_year: 1, max_mw: 5}
  - system: *pockets
    settings: *few
    portfolio:
      {eue_mwh: 2, network: false, candidates: [{name: firm, bus: C, cost_per_mw_year: 1, max_mw: 90, step_mw: 7},
                                                  {name: more, bus: B, cost_per_mw_year: 2, max_mw: 90}]}
  - system: *fleet
    expansion: {standard: {eue_mwh: 3}, candidate: coal, peak_loads_mw: [120]}
  - system: *years
    node_credits:
      {resources: [sun, mill], standard: {lole_days: 0.4}, penetrations_of_peak: [0.1], present_peak_load_mw: 90,
       peak_days: 2, histories: [{generator: sun, weather_years: [wet]}]}
  - system: *fleet
    penetration_sweep:
      {resources: [sun], penetrations: [0.2], mode: SWEEP_MODE_HOLD, load_growth_fraction: 0.1,
       standard: {eue_mwh: 30}, adequacy: {exact: {grid_mw: 5}}}
  - system: *grid
    penetration_sweep: {resources: [sun], penetrations: [0.2], composite: {enumeration: {}}}
  - settings: *few
    system: *fleet
    well_being: {reserve_mw: 10, sequential: {quantile_levels: [0.8]}}
  - system:
      <<: *fleet
      horizon: {steps: 6, step_minutes: 10080}
      peak_load_mw: 400
    maintenance:
      goal: MAINTENANCE_GOAL_LEVEL_RESERVE
      crews: [{name: fitters, max_units: 1}]
      tasks:
        - {resource: coal, weeks: 1, first_week: 2, last_week: 6, crew: fitters}
        - {resource: gas, weeks: 2}
  - settings: {seed: 1, max_samples: 3}
    system: *windy
    scenarios: {farms: [east, west]}
  - settings: {seed: 1, max_samples: 3}
    scenarios: {}
    system:
      <<: *windy
      renewable_models:
        - name: wind
          arma:
            sites:
              - profile: east
                speed_unit: SPEED_UNIT_METRES_PER_SECOND
                fit: {speeds: SERIES, start_time: "2021-01-01T05:00", max_ar_order: 2, max_ma_order: 2,
                      criterion: INFORMATION_CRITERION_AIC}
                power_curve: &curve {table: {speeds: [2, 30], output_fractions: [0, 1]}}
              - {<<: *site, profile: west,
                 power_curve: {turbine: {cut_in_speed: 20, rated_speed: 25, cut_out_speed: 32}}}
  - settings: {seed: 1, max_samples: 10}
    scenarios: {}
    system:
      <<: *windy
      horizon: {steps: 2}
      profiles: [{name: east, values: [0.5, 0.5]}]
      renewable_models:
        - name: errors
          error_chain:
            states: 3
            period_minutes: 60
            histories:
              - {profile: east, last_error_fraction: 0.3, forecast_fractions: [0.4, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4],
                 actual_fractions: [0.1, 0.2, 0.4, 0.5, 0.8, 0.7, 0.3, 0.1]}
        - name: given
          scenarios:
            scenarios:
              - {name: calm, probability: 0.2, series: [{profile: west, output_fractions: [0, 0.1]}]}
              - {name: gale, probability: 0.8, series: [{profile: west, output_fractions: [0.9, 1]}]}
  - settings: *few
    system: *windy
    wpcr:
      {farms: [east], lead_hours: [2], risks: [0.3], committed_fractions: [0.2], present_power_shares: [0.5],
       present_power_mw: 9, method: WPCR_METHOD_CONDITIONAL, always_sample: true}
  - system:
      <<: *windy
      generators: [{name: east, bus: A, capacity_mw: 30, profile: east}]
      renewable_models:
        [{name: wind, arma: {sites: [{<<: *site, mean_speeds: DAY, speed_deviations: [9], power_curve: *curve}]}}]
    wpcr:
      {lead_hours: [2], risks: [0.4], backtest: {speeds: SERIES, start_time: "2021-01-01T05:00", output_fractions: FRACTIONS}}
  - settings: &walks {seed: 1, max_samples: 20}
    system: *grid
    markov:
      {chain: MARKOV_CHAIN_INDEPENDENT, power_flow: POWER_FLOW_MODEL_AC, load_states: 2, pv_states: 2, wind_states: 2,
       fuzziness: 2, pv_technologies: [panels], wind_technologies: [mills], reserve_resources: [coal],
       branch_limits: true, voltage_limits: true, include_states: true, include_peak_flow: true}
  - settings: *walks
    system:
      <<: *grid
      generators:
        - {name: coal, bus: A, capacity_mw: 150}
        - {name: weak, bus: B, capacity_mw: 20, max_mvar: -30}
        - {name: stiff, bus: C, capacity_mw: 20, min_mvar: 60}
    markov: {reactive_limits: true, include_peak_flow: true}
  - settings: *walks
    system: {<<: *fleet, horizon: {}, profiles: [{name: load, values: FRACTIONS}, {name: sun, values: FRACTIONS}]}
    markov: {chain: MARKOV_CHAIN_JOINT, power_flow: POWER_FLOW_MODEL_BALANCE, tail_states: 4}
  - settings: *walks
    system: {<<: *fleet, storage: [{name: battery, bus: A, power_mw: 9, energy_mwh: 90, initial_fraction: 0.5}]}
    markov:
      chain: MARKOV_CHAIN_CHRONOLOGICAL
      power_flow: POWER_FLOW_MODEL_BALANCE
      bands: {bands: [{resources: [coal]}, {from_net_load_mw: 60, resources: [coal, gas]}]}
      storage_rule: {charge_above_pv_mw: 10, min_charge_fraction: 0.2, max_charge_fraction: 0.8}
  - settings: *walks
    system: {<<: *grid, horizon: {}, profiles: [{name: load, values: FRACTIONS}, {name: sun, values: FRACTIONS}]}
    markov: {power_flow: POWER_FLOW_MODEL_DC, importance_sampling: true, load_states: 2, pv_states: 2,
             wind_states: 2}
  - settings: *walks
    system: *fleet
    markov:
      {chain: MARKOV_CHAIN_CHRONOLOGICAL, power_flow: POWER_FLOW_MODEL_BALANCE, merit_order: {bands: 3, reserve_mw: 20}}
  - settings: *few
    system: *windy
    scenario_tree:
      method: TREE_METHOD_MOMENT_MATCHING
      stages: [{steps: 6, branches: [1]}, {branches: [8]}]
      farms: [east]
      error_correlation: 0.2
      tolerance: 0.01
      replacement_level: 0.8
      spinning_wind_fraction: 0.1
      wind_errors:
        statistics: {means_mw: [1], deviations_mw: [2], skewness: [0.2], kurtosis: [2.4], autocorrelations: [0.5]}
        hourly_shifts_mw: DAY
        hourly_scales: DAY
        monthly_shifts_mw: [1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]
        monthly_scales: [0.1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1]
      load_errors: {statistics: {deviations_mw: [2]}}
  - settings: *few
    system: {<<: *windy, horizon: {steps: 4, step_minutes: 60, start_time: "2021-02-28T22:00"}}
    scenario_tree:
      method: TREE_METHOD_REDUCTION
      stages: [{branches: [3]}]
      load_errors:
        history: {forecast_mw: FRACTIONS, actual_mw: SERIES, start_time: "2021-02-20T05:00", diurnal: true, seasonal: true}
  - settings: *few
    system: *windy
    scenario_tree:
      stages: [{steps: 6, branches: [1]}, {branches: [3]}]
      load_errors: {statistics: {deviations_mw: [2], autocorrelations: [0.9]}, grows_with_lead: true}
  - settings: *few
    system:
      horizon: {steps: 2}
      buses: [{name: A}]
      generators: [{name: farm, bus: A, capacity_mw: 20, profile: wind}]
      profiles: [{name: wind, values: [0.2, 0.4]}]
      renewable_models:
        - name: past
          error_chain:
            {depends_on_forecast: true, histories: [{profile: wind, forecast_fractions: FRACTIONS, actual_fractions: OUTCOMES}]}
    scenarios: {}
  - system:
      horizon: {steps: 1, start_time: "2021-01-25T00:00"}
      buses: [{name: A, area: A}, {name: B, area: B}]
      generators: [{name: one, bus: A, capacity_mw: 20, profile: one}, {name: two, bus: B, capacity_mw: 9, profile: two}]
      profiles: [{name: one, values: [0.2]}]
      renewable_models:
        - name: past
          error_chain:
            start_time: "2021-01-01T00:00"
            histories:
              - {profile: one, forecast_fractions: LONG_PAST, actual_fractions: LONG_OUTCOMES, present_fraction: 0.3,
                 missing_forecast_periods: [300], missing_actual_periods: [200]}
              - {profile: two, actual_fractions: LONG_PAST}
    wpcr:
      {risks: [0.4], backtest_from_hour: 450, include_areas: true, include_farms: true,
       committed_series: [{area: A, committed_mw: [6]}, {farm: one, committed_mw: [7]}]}
  - system:
      horizon: {steps: 1, start_time: "2021-01-25T00:00", start_is_assumed: true}
      buses: [{name: A}]
      generators: [{name: one, bus: A, capacity_mw: 20}]
    outlook: {}
  - system:
      horizon: {steps: 1, first_lead_hours: 0.5}
      buses: [{name: A, load_mw: 15}]
      generators:
        - {name: slow, bus: A, capacity_mw: 20, ramp_mw_per_hour: 4, initial_mw: 5}
        - {name: dear, bus: A, capacity_mw: 20, cost_per_mwh: 9}
    dispatch: {criterion: {ramps_from_present: true, outages: [{kind: COMPONENT_KIND_BRANCH}]}}
  - settings: *few
    system: *windy
    ramps:
      {farms: [east], definition: RAMP_DEFINITION_MOVING_AVERAGE, window_hours: 2, threshold_fraction: 0.1,
       averaged_steps: 2, alarm_probability: 0.2, size_fractions: [0.3],
       outcome: {actual_mw: [0, 9, 20, 20, 20, 8, 2, 2], past_mw: [0, 0, 0, 0, 5, 20, 20, 20], miss_cost: 2,
                 false_alarm_cost: 3, phase_tolerance_hours: [2]}}
  - settings: *few
    system: *windy
    ramps: {definition: RAMP_DEFINITION_HIGH_PASS, filter_alpha: 0.8}
